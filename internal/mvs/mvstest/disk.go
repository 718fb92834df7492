package mvstest

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"slices"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/pds"
)

// The shape of a test disk, which is smaller than any real one.
const (
	TrackSize       = 2048
	heads           = 2
	recordsPerTrack = 4
	vtocTrack       = 1
)

var be = binary.BigEndian

// A DiskRecord is a record on a track.
type DiskRecord struct{ Key, Data []byte }

// A Disk is a list of tracks. Track 1 is the VTOC: its first record describes it, and
// each data set has a format 1 DSCB after that.
type Disk [][]DiskRecord

// DSCB returns the 140 bytes of the format 1 DSCB of data set number i, to be changed.
func (d Disk) DSCB(i int) []byte { return d[vtocTrack][1+i].Key[:140] }

func dscbRecord(dscb []byte) DiskRecord { return DiskRecord{dscb[:44], dscb[44:]} }

func appendTrack(dst []byte, track int) []byte {
	return be.AppendUint16(be.AppendUint16(dst, uint16(track/heads)), uint16(track%heads))
}

func extent(track int) []byte { return appendTrack(appendTrack([]byte{1, 0}, track), track) }

// NewDisk lays data sets out with an extent for each track, of which each may have 16.
// The extents lie in reverse order.
func NewDisk(sets ...DataSet) Disk {
	volume := append(appendTrack(codepage.Pad(dataset.EBCDIC("VOL1TEST01"), 11), vtocTrack), 1)
	format4 := make([]byte, 140)
	format4[44] = 0xF4
	copy(format4[105:], extent(vtocTrack))
	disk := Disk{{{dataset.EBCDIC("VOL1"), codepage.Pad(volume, 80)}}, {dscbRecord(format4)}}
	var format3s []DiskRecord
	for _, d := range sets {
		records := d.diskRecords()
		tracks := slices.Collect(slices.Chunk(records, recordsPerTrack))
		extents := make([]byte, 160)
		for i := range tracks {
			copy(extents[10*i:10*i+10], extent(len(disk)+len(tracks)-1-i))
		}
		slices.Reverse(tracks)
		disk = append(disk, tracks...)

		dscb := d.dscb(ttrOf(len(records) - 1))
		dscb[59] = byte(len(tracks))
		copy(dscb[105:], extents[:30])
		if len(tracks) > 3 {
			format3 := slices.Concat([]byte{3, 3, 3, 3}, extents[30:70], []byte{0xF3}, extents[70:], make([]byte, 5))
			format3s = append(format3s, dscbRecord(format3))
			copy(dscb[135:], append(appendTrack(nil, vtocTrack), byte(1+len(sets)+len(format3s))))
		}
		disk[vtocTrack] = append(disk[vtocTrack], dscbRecord(dscb))
	}
	disk[vtocTrack] = append(disk[vtocTrack], format3s...)
	return append(disk, make(Disk, len(disk)%heads)...)
}

func ttrOf(record int) pds.TTR {
	return pds.NewTTR(record/recordsPerTrack, byte(1+record%recordsPerTrack))
}

func (d DataSet) dscb(last pds.TTR) []byte {
	dscb := append(codepage.Pad(dataset.EBCDIC(d.Name), 44), make([]byte, 96)...)
	dscb[44], dscb[82], dscb[84], dscb[93] = 0xF1, 0x40, byte(d.Format.RECFM), 0x80
	if d.Members != nil {
		dscb[82] = 0x02
	}
	copy(dscb[51:], []byte{0, 1, 121, 0, 63}) // the first volume, and a day in 2021
	be.PutUint16(dscb[86:], uint16(d.Format.BLKSIZE))
	be.PutUint16(dscb[88:], uint16(d.Format.LRECL))
	be.PutUint32(dscb[98:], uint32(last)<<8)
	return dscb
}

func (d DataSet) diskRecords() (records []DiskRecord) {
	addFile := func(lines []string) {
		for _, block := range append(Blocks(d.Format, lines), nil) {
			records = append(records, DiskRecord{Data: block})
		}
	}
	if d.Members == nil {
		addFile(d.Records)
		return records
	}
	const directorySize = 3 // with its end of file
	records = make([]DiskRecord, directorySize)
	var entries []pds.Entry
	for _, m := range d.Members {
		for _, e := range m.entries() {
			e.TTR = ttrOf(len(records))
			entries = append(entries, e)
		}
		addFile(m.Records)
	}
	slices.SortFunc(entries, func(a, b pds.Entry) int { return bytes.Compare(a.Name[:], b.Name[:]) })
	for i, block := range pds.Blocks(entries) {
		records[:directorySize-1][i] = DiskRecord{block[:pds.KeySize], block[pds.KeySize:]}
	}
	return records
}

// track returns a track without its header.
func (d Disk) track(number int) (data []byte) {
	for i, r := range append([]DiskRecord{{Data: make([]byte, 8)}}, d[number]...) {
		data = be.AppendUint16(append(appendTrack(data, number), byte(i), byte(len(r.Key))), uint16(len(r.Data)))
		data = append(append(data, r.Key...), r.Data...)
	}
	return append(data, bytes.Repeat([]byte{0xFF}, 8)...)
}

func diskHeader(kind string) []byte {
	header := binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32([]byte(kind), heads), TrackSize)
	return append(header, make([]byte, 512-len(header))...)
}

// CKD returns the plain image of d.
func (d Disk) CKD() []byte {
	image := diskHeader("CKD_P370")
	for i := range d {
		track := append(appendTrack([]byte{0}, i), d.track(i)...)
		image = append(append(image, track...), make([]byte, TrackSize-len(track))...)
	}
	return image
}

// CCKD returns the compressed image of d, with its tables in a byte order. A track that
// is empty, or has only an end of file, is not stored.
func (d Disk) CCKD(order binary.ByteOrder) []byte {
	const table = 1028
	image := append(diskHeader("CKD_C370"), make([]byte, 512+4+256*8)...)
	if order == binary.BigEndian {
		image[515] = 0x02
	}
	order.PutUint32(image[516:], 1)
	order.PutUint32(image[1024:], table)
	for i, records := range d {
		entry := image[table+8*i:]
		if len(records) == 0 || len(records) == 1 && len(records[0].Data) == 0 {
			order.PutUint16(entry[4:], uint16(1-len(records)))
			continue
		}
		stored := bytes.NewBuffer(appendTrack([]byte{1}, i))
		z := zlib.NewWriter(stored)
		_, err := z.Write(d.track(i))
		must(err)
		must(z.Close())
		order.PutUint32(entry, uint32(len(image)))
		order.PutUint16(entry[4:], uint16(stored.Len()))
		image = append(image, stored.Bytes()...)
	}
	order.PutUint32(image[524:], uint32(len(image)))
	return image
}
