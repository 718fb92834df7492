// Package ckd reads the data sets on a Hercules image of a count-key-data disk,
// plain or compressed.
//
// A disk is a series of tracks, each a series of numbered records. The label on
// track 0 points to the VTOC, whose records, the DSCBs, give each data set's name,
// format and extents. A track is read only when something on it is wanted.
package ckd

import (
	"bytes"
	"compress/bzip2"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/klauspost/compress/zlib"

	"github.com/librfs/librfs/internal/mvs/dataset"
)

var be = binary.BigEndian

// The headers of an image. A compressed one has a second after the first.
const (
	headerSize = 512

	atHeads      = 8
	atTrackSize  = 12
	atFileNumber = 17 // of a volume that is spread over several files

	atOptions    = headerSize + 3
	atGroups     = headerSize + 4
	atFileSize   = headerSize + 12
	atNullFormat = headerSize + 44
	atGroupTable = 2 * headerSize

	atFileSize64   = headerSize + 16
	atNullFormat64 = headerSize + 72

	bigEndianOption = 0x02
	groupTracks     = 256 // that one second-level table has
)

const (
	maxHeads     = 255
	maxTrackSize = 1 << 17
	cachedTracks = 128

	trackHeaderSize = 5 // compression, cylinder, head
	countSize       = 8 // cylinder, head, record, key length, data length
	endOfTrack      = "\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF"
)

var (
	errHeader = errors.New("the header of the disk image is damaged")
	errTrack  = errors.New("the track is damaged")
	errBeyond = errors.New("the disk has no such track")
)

// Sniff reports whether a file that begins with head is a Hercules disk image.
func Sniff(head []byte) bool {
	if len(head) < 8 || string(head[:4]) != "CKD_" && string(head[:4]) != "FBA_" {
		return false
	}
	return string(head[5:8]) == "370" || string(head[5:8]) == "064"
}

// A record is one on a track. One without data ends a file.
type record struct {
	number    byte
	key, data []byte
	overflows bool // it goes on on the next track
}

// A trackReader reads a track once, however many goroutines want it.
type trackReader func() ([]record, error)

type image struct {
	file      io.ReaderAt
	heads     int
	trackSize int
	cut       bool
	tracks    *lru.Cache[int, trackReader]

	// These are for a compressed image.
	compressed bool
	order      binary.ByteOrder
	offsetSize int // in its tables
	groups     int
	nullFormat int
}

func openImage(file io.ReaderAt, size int64) (*image, error) {
	im := &image{file: file}
	header, err := im.read(0, 2*headerSize)
	if err != nil {
		return nil, err
	}
	switch {
	case !Sniff(header):
		return nil, errHeader
	case header[0] == 'F':
		return nil, dataset.NotRead("the image of an FBA disk")
	case header[4] == 'S':
		return nil, dataset.NotRead("a shadow file, which has only what changed on a disk; " +
			"merge it into its base with the Hercules command sf-")
	case header[atFileNumber] != 0:
		return nil, dataset.NotRead("one of several files of a disk; join them with dasdcopy")
	}
	heads := binary.LittleEndian.Uint32(header[atHeads:])
	trackSize := binary.LittleEndian.Uint32(header[atTrackSize:])
	if heads < 1 || heads > maxHeads || trackSize < trackHeaderSize+countSize || trackSize > maxTrackSize {
		return nil, errHeader
	}
	im.heads, im.trackSize = int(heads), int(trackSize)
	im.cut = (size-headerSize)%int64(heads*trackSize) != 0
	if header[4] == 'C' {
		im.readCompression(header, size)
	}
	im.tracks, err = lru.New[int, trackReader](cachedTracks)
	return im, err
}

func (im *image) readCompression(header []byte, size int64) {
	im.compressed, im.order, im.offsetSize = true, binary.LittleEndian, 4
	if header[atOptions]&bigEndianOption != 0 {
		im.order = binary.BigEndian
	}
	sizeAt, nullFormatAt := atFileSize, atNullFormat
	if string(header[5:8]) == "064" {
		im.offsetSize, sizeAt, nullFormatAt = 8, atFileSize64, atNullFormat64
	}
	im.groups, im.nullFormat = int(im.order.Uint32(header[atGroups:])), int(header[nullFormatAt])
	im.cut = size < im.offset(header[sizeAt:])
}

func (im *image) offset(b []byte) int64 {
	if im.offsetSize == 8 {
		return int64(im.order.Uint64(b) &^ (1 << 63))
	}
	return int64(im.order.Uint32(b))
}

func (im *image) read(offset int64, size int) ([]byte, error) {
	data := make([]byte, size)
	n, err := im.file.ReadAt(data, offset)
	switch {
	case n == size:
		return data, nil
	case errors.Is(err, io.EOF):
		return nil, dataset.ErrCut
	}
	return nil, err
}

// trackAt returns the number of the track at a cylinder and head.
func (im *image) trackAt(cchh []byte) int {
	return int(be.Uint16(cchh))*im.heads + int(be.Uint16(cchh[2:]))
}

// track returns the records of a track, from record 1. They must not be changed.
func (im *image) track(number int) ([]record, error) {
	read, ok := im.tracks.Get(number)
	if !ok {
		read = sync.OnceValues(func() ([]record, error) { return im.readTrack(number) })
		if other, ok, _ := im.tracks.PeekOrAdd(number, read); ok {
			read = other
		}
	}
	records, err := read()
	if err != nil {
		im.tracks.Remove(number) // The file may be readable the next time.
		return nil, fmt.Errorf("cylinder %d head %d: %w", number/im.heads, number%im.heads, err)
	}
	return records, nil
}

func (im *image) readTrack(number int) (_ []record, err error) {
	offset, size := headerSize+int64(number)*int64(im.trackSize), im.trackSize
	if im.compressed {
		if offset, size, err = im.locate(number); err != nil {
			return nil, err
		}
	}
	// For a track that is not stored, the size says what it holds.
	if offset == 0 && size == 0 {
		return []record{{number: 1}}, nil
	} else if offset == 0 {
		return nil, nil
	}
	stored, err := im.read(offset, size)
	if err != nil {
		return nil, err
	}
	if size < trackHeaderSize || im.trackAt(stored[1:]) != number {
		return nil, errTrack
	}
	data, err := im.unpack(stored[0], stored[trackHeaderSize:])
	if err != nil {
		return nil, err
	}
	return parseTrack(data, be.Uint16(stored[1:]))
}

// locate looks a track up in the two levels of tables of a compressed image.
func (im *image) locate(number int) (offset int64, size int, err error) {
	if number/groupTracks >= im.groups {
		return 0, 0, errBeyond
	}
	entry, err := im.read(int64(atGroupTable+number/groupTracks*im.offsetSize), im.offsetSize)
	if err != nil {
		return 0, 0, err
	}
	table, entrySize := im.offset(entry), 2*im.offsetSize
	if table == 0 {
		return 0, im.nullFormat, nil
	}
	if entry, err = im.read(table+int64(number%groupTracks*entrySize), entrySize); err != nil {
		return 0, 0, err
	}
	return im.offset(entry), int(im.order.Uint16(entry[im.offsetSize:])), nil
}

var inflaters sync.Pool

func (im *image) unpack(method byte, packed []byte) (_ []byte, err error) {
	const withZlib, withBzip2 = 1, 2
	var in io.Reader = bytes.NewReader(packed)
	switch method & (withZlib | withBzip2) {
	case 0:
		return packed, nil
	case withBzip2:
		in = bzip2.NewReader(in)
	case withZlib:
		if z, ok := inflaters.Get().(zlib.Resetter); ok {
			in, err = z.(io.Reader), z.Reset(in, nil)
		} else {
			in, err = zlib.NewReader(in)
		}
		if err != nil {
			return nil, errTrack
		}
		defer inflaters.Put(in)
	default:
		return nil, errTrack
	}
	// The room for a read past the end lets the checksum there be verified.
	data := bytes.NewBuffer(make([]byte, 0, im.trackSize+bytes.MinRead))
	if n, err := data.ReadFrom(io.LimitReader(in, int64(im.trackSize))); err != nil || n == int64(im.trackSize) {
		return nil, errTrack
	}
	return data.Bytes(), nil
}

func parseTrack(data []byte, cylinder uint16) (records []record, err error) {
	const overflowBit = 0x8000 // in the cylinder of a record
	for first := true; !bytes.HasPrefix(data, []byte(endOfTrack)); first = false {
		if len(data) < countSize {
			return nil, errTrack
		}
		keyEnd := countSize + int(data[5])
		end := keyEnd + int(be.Uint16(data[6:]))
		if end > len(data) || !first && data[4] == 0 && end == countSize { // Zeros are no end of a file.
			return nil, errTrack
		}
		if !first { // Record 0 describes the track.
			records = append(records, record{
				number: data[4], key: data[countSize:keyEnd], data: data[keyEnd:end],
				overflows: be.Uint16(data)&^cylinder&overflowBit != 0,
			})
		}
		data = data[end:]
	}
	return records, nil
}
