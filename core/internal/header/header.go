// Package header reads and writes the library header, whose arrival on disk is
// what makes a commit.
//
// There are four copies, each in a 4 KiB sector of its own. A commit writes one
// pair, with two separate writes, and the next commit the other pair. A power
// cut can tear only the pair that is being written, and an acknowledged commit
// survives the loss of either of its copies.
package header

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/wire"
)

// Version is the format that this package reads and writes.
const Version = 1

const (
	magic      = "\x89LIBRFS\n"
	copies     = 4
	sectorSize = 4096

	// Every version keeps these three fields where they are, and sums the same
	// bytes. A disk writes so few bytes whole or not at all.
	atSum     = 8
	atVersion = 12
	atFields  = 16
	size      = 512
)

var (
	// ErrNotLibrary means that a device holds no library header.
	ErrNotLibrary = errors.New("not a librfs library")

	// ErrFormat means that a library needs a later release.
	ErrFormat = errors.New("needs a later release of librfs")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Counts are the totals of a library, which the checker recounts.
type Counts struct {
	Members     int64 // descriptors of everything but directories
	Directories int64 // with the root
	Bytes       int64 // the sizes of the members
}

// Count adds a directory or member to c, or with sign -1 takes it off.
func (c *Counts) Count(isDir bool, size, sign int64) {
	if isDir {
		c.Directories = max(0, c.Directories+sign)
	} else {
		// Sparse members can add up to more than a number holds, so Bytes wraps.
		c.Members, c.Bytes = max(0, c.Members+sign), (c.Bytes+sign*size)&math.MaxInt64
	}
}

// Header is one commit.
type Header struct {
	UUID    [16]byte
	Commit  int64
	Time    time.Time
	MaxSize int64
	NextID  int64
	Counts

	Descriptors, Orphans, Bitmap block.Pointer
}

func (h *Header) roots() []*block.Pointer {
	return []*block.Pointer{&h.Descriptors, &h.Orphans, &h.Bitmap}
}

func (h *Header) numbers() []*int64 {
	return []*int64{&h.Commit, &h.MaxSize, &h.NextID, &h.Members, &h.Directories, &h.Bytes}
}

func (h *Header) encode() []byte {
	b := append(make([]byte, 0, sectorSize), magic...)
	b = binary.LittleEndian.AppendUint32(b[:atVersion], Version)
	b = wire.AppendBytes(b, "") // required features
	b = wire.AppendTime(append(b, h.UUID[:]...), h.Time)
	for _, n := range h.numbers() {
		b = wire.AppendInt(b, *n)
	}
	for _, p := range h.roots() {
		b = p.Append(b)
	}
	b = b[:sectorSize]
	binary.LittleEndian.PutUint32(b[atSum:], crc32.Checksum(b[atVersion:size], castagnoli))
	return b
}

func decode(b []byte) (h Header, err error) {
	if !bytes.HasPrefix(b, []byte(magic)) {
		return h, ErrNotLibrary
	}
	if binary.LittleEndian.Uint32(b[atSum:]) != crc32.Checksum(b[atVersion:size], castagnoli) {
		return h, block.Damaged("every copy of the header fails its checksum")
	}
	if version := binary.LittleEndian.Uint32(b[atVersion:]); version != Version {
		return h, fmt.Errorf("format %d %w, which reads format %d", version, ErrFormat, Version)
	}
	r := wire.NewReader(b[atFields:size])
	if features := r.Bytes(); len(features) > 0 {
		return h, fmt.Errorf("feature %q %w", features, ErrFormat)
	}
	copy(h.UUID[:], r.Fixed(len(h.UUID)))
	h.Time = r.Time()
	for _, n := range h.numbers() {
		*n = r.Int()
	}
	for _, p := range h.roots() {
		*p = block.ReadPointer(&r)
	}
	if !r.OK() {
		return Header{}, block.Damaged("the header is malformed")
	}
	return h, nil
}

// Survey is what the copies on a device say.
type Survey struct {
	Header       // the newest
	Pair   int   // 0 or 1: a pair that holds it
	Bad    []int // the copies that are unusable
}

// Doubtful reports whether a whole pair is unusable. A later commit may have
// been in it.
func (s Survey) Doubtful() bool {
	var bad [2]int
	for _, i := range s.Bad {
		bad[i%2]++
	}
	return bad[1-s.Pair] == copies/2
}

// Read surveys the copies.
func Read(device blockdev.Device) (Survey, error) {
	var s Survey
	failure := ErrNotLibrary
	for i := range copies {
		b := make([]byte, size)
		_, err := device.ReadAt(b, int64(i)*sectorSize)
		var h Header
		if err == nil || errors.Is(err, io.EOF) {
			h, err = decode(b)
		}
		switch {
		case errors.Is(err, ErrFormat):
			return s, err
		case err != nil:
			if s.Bad = append(s.Bad, i); !errors.Is(err, ErrNotLibrary) {
				failure = err
			}
		case h.Commit > s.Commit:
			s.Header, s.Pair = h, i%2
		}
	}
	if s.Commit == 0 {
		return s, failure
	}
	return s, nil
}

// Write stores h in one pair and syncs it. The other pair must hold the commit
// before, or this one, on disk.
func Write(device blockdev.Device, h Header, pair int) error {
	b := h.encode()
	for i := pair; i < copies; i += 2 {
		if _, err := device.WriteAt(b, int64(i)*sectorSize); err != nil {
			return err
		}
	}
	return device.Sync()
}
