package ckd

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/pds"
)

// A DSCB is taken with its key, as 140 bytes.
const (
	dscbKeySize  = 44
	dscbDataSize = 96
	extentSize   = 10 // type, number, first and last cylinder and head

	atFormat  = 44
	atExtents = 105 // in formats 1 and 4
	atNext    = 135 // in formats 1 and 3: the address of more extents

	// These are in format 1, which describes a data set.
	atVolumeNumber = 51
	atCreated      = 53
	atExtentCount  = 59
	atSystem       = 62
	atSMSFlags     = 78
	atDSORG        = 82
	atRECFM        = 84
	atBLKSIZE      = 86
	atLRECL        = 88
	atKeyLength    = 90
	atIndicators   = 93
	atLastBlock    = 98

	lastVolume      = 0x80 // an indicator
	userLabelExtent = 0x40 // a type of extent
	partitioned     = 0x0200

	maxVTOCTracks = 1 << 16
)

var (
	errNoLabel = errors.New("the disk has no volume label, so it has no data sets")
	errNoVTOC  = errors.New("the volume label points to no VTOC; the disk may be unformatted, of VM, or damaged")
	errVTOC    = errors.New("part of the VTOC is lost, and with it the names of any data sets there")
	errExtents = errors.New("its extents are damaged")
)

// unreadKinds are the bits of a DSCB that mark a data set which is not read.
var unreadKinds = []struct {
	at   int
	bit  byte
	what string
}{
	{atDSORG + 1, 0x08, "a VSAM data set"},
	{atDSORG, 0x80, "an ISAM data set"},
	{atDSORG, 0x20, "a direct-access data set"},
	{atSMSFlags, 0x02, "an HFS file system"},
	{atSMSFlags, 0x08, "a PDSE, which can be read only from an XMIT file or a tape"},
	{atSMSFlags, 0x04, "an extended-format data set"},
}

// Read returns the data sets in the VTOC of a disk image.
func Read(file io.ReaderAt, size int64) (*dataset.Volume, error) {
	im, err := openImage(file, size)
	if err != nil {
		return nil, err
	}
	vtoc, err := im.findVTOC()
	if err != nil {
		return nil, err
	}
	v := new(dataset.Volume)
	if im.cut {
		v.Faults.Add(dataset.At(size, dataset.ErrCut))
	}
	for track := vtoc.first; track <= vtoc.last; track++ {
		records, err := im.track(track)
		if err != nil {
			v.Faults.Add(fmt.Errorf("%w: %w", errVTOC, err))
		}
		for _, r := range records {
			if format := r.dscbFormat(); format == 1 || format == 8 {
				v.DataSets = append(v.DataSets, im.dataSet(slices.Concat(r.key, r.data)))
			}
		}
		if len(v.DataSets) > dataset.MaxDataSets {
			return nil, dataset.ErrTooManyDataSets
		}
	}
	return v, nil
}

// dscbFormat returns the number of r's format, or 0 if it is no DSCB in use.
func (r record) dscbFormat() int {
	if len(r.key) != dscbKeySize || len(r.data) != dscbDataSize || r.data[0] < 0xF0 {
		return 0
	}
	return int(r.data[0] - 0xF0)
}

// dscb returns the DSCB at a cylinder, head and record, with its format.
func (im *image) dscb(cchhr []byte) (dscb []byte, format int, err error) {
	records, err := im.track(im.trackAt(cchhr))
	for _, r := range records {
		if r.number == cchhr[4] {
			return slices.Concat(r.key, r.data), r.dscbFormat(), nil
		}
	}
	return nil, 0, err
}

func (im *image) findVTOC() (extent, error) {
	const atVTOC = 11
	records, err := im.track(0)
	if err != nil {
		return extent{}, err
	}
	i := slices.IndexFunc(records, func(r record) bool { return dataset.Text(r.key) == "VOL1" })
	if i < 0 || len(records[i].data) < atVTOC+5 {
		return extent{}, errNoLabel
	}
	dscb, format, err := im.dscb(records[i].data[atVTOC:])
	if err != nil {
		return extent{}, fmt.Errorf("the VTOC is lost: %w", err)
	}
	if format != 4 {
		return extent{}, errNoVTOC
	}
	vtoc := im.extent(dscb[atExtents:])
	if vtoc.tracks() < 1 || vtoc.tracks() > maxVTOCTracks {
		return extent{}, errNoVTOC
	}
	return vtoc, nil
}

func (im *image) extent(field []byte) extent {
	return extent{im.trackAt(field[2:]), im.trackAt(field[6:])}
}

// extents returns those of a data set. Its DSCB has three, and a chain of format 3
// has thirteen each.
func (im *image) extents(dscb []byte) (extents []extent, err error) {
	count, fields := int(dscb[atExtentCount]), dscb[atExtents:atNext]
	for range 1 + count {
		for field := range slices.Chunk(fields, extentSize) {
			if field[0] != 0 && field[0] != userLabelExtent && len(extents) < count {
				extents = append(extents, im.extent(field))
			}
		}
		if slices.ContainsFunc(extents, func(e extent) bool { return e.tracks() < 1 }) {
			break
		}
		if len(extents) == count {
			return extents, nil
		}
		var format int
		if dscb, format, err = im.dscb(dscb[atNext:]); err != nil {
			return nil, err
		}
		if format != 3 {
			break
		}
		fields = slices.Concat(dscb[4:atFormat], dscb[atFormat+1:atNext])
	}
	return nil, errExtents
}

// whyUnread returns an error if a DSCB is of a kind that is not read.
func whyUnread(dscb []byte) error {
	for _, kind := range unreadKinds {
		if dscb[kind.at]&kind.bit != 0 {
			return dataset.NotRead(kind.what)
		}
	}
	switch {
	case bytes.HasPrefix(dscb, dataset.EBCDIC("SYS1.VTOCIX.")):
		return dataset.NotRead("the index of the VTOC")
	case dscb[atFormat] == 0xF8:
		return dataset.NotRead("a data set with extended addresses")
	case be.Uint16(dscb[atVolumeNumber:]) > 1 && be.Uint16(dscb[atDSORG:])&partitioned == 0:
		return dataset.NotRead("the rest of a data set that starts on another volume")
	case dscb[atKeyLength] != 0 && be.Uint16(dscb[atDSORG:])&partitioned == 0:
		return dataset.NotRead("a data set with keys")
	}
	return nil
}

func (im *image) dataSet(dscb []byte) *dataset.DataSet {
	lrecl, blksize := be.Uint16(dscb[atLRECL:]), be.Uint16(dscb[atBLKSIZE:])
	d := &dataset.DataSet{
		Name:   bytes.Clone(dscb[:dscbKeySize]),
		Format: dataset.NewFormat(dataset.RECFM(dscb[atRECFM]), int(lrecl), int(blksize)),
		Date:   dataset.Day(1900+int(dscb[atCreated]), int(be.Uint16(dscb[atCreated+1:]))),
		Err:    whyUnread(dscb),
	}
	s := &space{image: im, format: d.Format}
	if d.Err == nil {
		s.extents, d.Err = im.extents(dscb)
	}
	last := pds.TTR(be.Uint32(dscb[atLastBlock:]) >> 8)
	switch {
	case d.Err != nil:
	case be.Uint16(dscb[atDSORG:])&partitioned != 0:
		d.Library = s.library
	case last == 0 && !strings.Contains(dataset.Text(dscb[atSystem:atSystem+13]), "DOS"):
		// Nothing was written, and the tracks hold whatever they held before. DOS
		// does not note the last block.
		d.Records = dataset.Empty
	default:
		if dscb[atIndicators]&lastVolume != 0 {
			s.last = last
		}
		d.Records = s.records(firstBlock)
	}
	return d
}
