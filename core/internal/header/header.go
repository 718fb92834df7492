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
	"slices"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/wire"
)

// Version is the format of new commits. This package reads every earlier one too.
const Version = 2

// Size is the length of a copy. A disk writes so few bytes whole or not at all.
const Size = 512

const (
	magic      = "\x89LIBRFS\n"
	copies     = 4
	sectorSize = 4096

	// Every version keeps these three fields where they are, and sums the same
	// bytes.
	atSum     = 8
	atVersion = 12
	atFields  = 16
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
		c.Members, c.Bytes = max(0, c.Members+sign), (c.Bytes+sign*size)&(1<<62-1)
	}
}

// Contents is what a library holds at one moment. A checkpoint keeps one.
type Contents struct {
	Counts
	Expiry int64 // when a deleted member is next due to go, in seconds since 1970; or 0

	Descriptors, Orphans, History, Shares block.Pointer
}

// Roots returns the pointers of c.
func (c *Contents) Roots() []*block.Pointer {
	return []*block.Pointer{&c.Descriptors, &c.Orphans, &c.History, &c.Shares}
}

func (c *Contents) numbers() []*int64 {
	return []*int64{&c.Members, &c.Directories, &c.Bytes, &c.Expiry}
}

// Append appends c in its stored form.
func (c *Contents) Append(b []byte) []byte { return appendFields(b, c.numbers(), c.Roots()) }

// ReadContents takes Contents off r.
func ReadContents(r *wire.Reader) (c Contents) {
	readFields(r, c.numbers(), c.Roots())
	return c
}

func appendFields(b []byte, numbers []*int64, pointers []*block.Pointer) []byte {
	for _, n := range numbers {
		b = wire.AppendInt(b, *n)
	}
	for _, p := range pointers {
		b = p.Append(b)
	}
	return b
}

func readFields(r *wire.Reader, numbers []*int64, pointers []*block.Pointer) {
	for _, n := range numbers {
		*n = r.Upto(1 << 62)
	}
	for _, p := range pointers {
		*p = block.ReadPointer(r)
	}
}

// Users are the first few who had a part in a commit.
type Users struct {
	N   int
	IDs [8]uint32
}

// Add notes a user, if there is room.
func (u *Users) Add(id uint32) {
	if u.N < len(u.IDs) && !slices.Contains(u.IDs[:u.N], id) {
		u.IDs[u.N] = id
		u.N++
	}
}

// Merge notes the users of other, as far as there is room.
func (u *Users) Merge(other Users) {
	for _, id := range other.IDs[:other.N] {
		u.Add(id)
	}
}

// Append appends u in its stored form.
func (u *Users) Append(b []byte) []byte {
	b = wire.AppendInt(b, int64(u.N))
	for _, id := range u.IDs[:u.N] {
		b = wire.AppendInt(b, int64(id))
	}
	return b
}

// ReadUsers takes Users off r.
func ReadUsers(r *wire.Reader) (u Users) {
	for range r.Upto(int64(len(u.IDs))) {
		u.Add(r.Uint32())
	}
	return u
}

// Past is what a header of format 2 says about moments and the space of history.
type Past struct {
	Edited  time.Time // when a user last changed a member or directory
	Editors Users     // who have done so since the last stored moment

	// VersionBytes is what automatic versions took at the last count, plus a generous
	// estimate of what was added since.
	VersionBytes int64

	// Rebased is the last commit in which the tree of shares lost track of when runs
	// left the members. Any run of a version may be in the moments before it.
	Rebased int64

	// Unlisted is set if the list of held blocks lacks some, and has to be made anew.
	Unlisted bool
}

// Header is one commit.
type Header struct {
	Format1 bool // it was read in that format, and is written back in it
	UUID    [16]byte
	Commit  int64
	Time    time.Time
	Users   Users
	MaxSize int64
	NextID  int64
	Contents

	Pinned    int64 // the commit of the newest checkpoint, or 0
	Held      int64 // blocks that are in use for checkpoints and moments alone
	Journaled int64 // the first commit of the journal, or 0 if there is none

	Past

	Checkpoints, Moments, HeldList, Bitmap block.Pointer

	// Before tells of the previous commit: enough to know it again, and to find
	// what this one changed.
	Before struct {
		Time                time.Time
		Descriptors, Bitmap block.Pointer
	}
}

// Follows reports whether h is the commit after previous, in the same library
// and not in a copy that has gone its own way.
func (h *Header) Follows(previous *Header) bool {
	return h.UUID == previous.UUID && h.Commit == previous.Commit+1 && h.Before.Time.Equal(previous.Time)
}

func (h *Header) fields() ([]*int64, []*block.Pointer) {
	return []*int64{&h.Commit, &h.MaxSize, &h.NextID, &h.Pinned, &h.Held, &h.Journaled},
		[]*block.Pointer{&h.Checkpoints, &h.Bitmap, &h.Before.Descriptors, &h.Before.Bitmap}
}

func (h *Header) format2Fields() ([]*int64, []*block.Pointer) {
	return []*int64{&h.VersionBytes, &h.Rebased}, []*block.Pointer{&h.Moments, &h.HeldList}
}

// OwnRoots returns the roots of the contents and of the trees that list what is kept.
func (h *Header) OwnRoots() []*block.Pointer {
	return append(h.Roots(), &h.Checkpoints, &h.Moments, &h.HeldList)
}

// Encode returns one copy of h, which is Size bytes.
func (h *Header) Encode() []byte {
	b := append(make([]byte, 0, sectorSize), magic...)
	version := uint32(Version)
	if h.Format1 {
		version = 1
	}
	b = binary.LittleEndian.AppendUint32(b[:atVersion], version)
	b = wire.AppendBytes(b, "") // required features
	b = wire.AppendTime(wire.AppendTime(append(b, h.UUID[:]...), h.Time), h.Before.Time)
	numbers, pointers := h.fields()
	b = appendFields(b, numbers, pointers)
	b = h.Contents.Append(b) //nolint:staticcheck // The field is named, to show what is appended.
	b = h.Users.Append(b)
	if !h.Format1 {
		numbers, pointers = h.format2Fields()
		b = h.Editors.Append(wire.AppendTime(appendFields(b, numbers, pointers), h.Edited))
		b = wire.AppendBool(b, h.Unlisted)
	}
	b = b[:Size]
	binary.LittleEndian.PutUint32(b[atSum:], crc32.Checksum(b[atVersion:], castagnoli))
	return b
}

// Decode undoes Encode.
func Decode(b []byte) (h Header, err error) {
	if len(b) != Size || !bytes.HasPrefix(b, []byte(magic)) {
		return h, ErrNotLibrary
	}
	if binary.LittleEndian.Uint32(b[atSum:]) != crc32.Checksum(b[atVersion:Size], castagnoli) {
		return h, block.Damaged("every copy of the header fails its checksum")
	}
	version := binary.LittleEndian.Uint32(b[atVersion:])
	if version < 1 || version > Version {
		return h, fmt.Errorf("format %d %w, which reads up to format %d", version, ErrFormat, Version)
	}
	r := wire.NewReader(b[atFields:Size])
	if features := r.Bytes(); len(features) > 0 {
		return h, fmt.Errorf("feature %q %w", features, ErrFormat)
	}
	copy(h.UUID[:], r.Fixed(len(h.UUID)))
	h.Time, h.Before.Time = r.Time(), r.Time()
	numbers, pointers := h.fields()
	readFields(&r, numbers, pointers)
	h.Contents = ReadContents(&r)
	h.Users, h.Format1 = ReadUsers(&r), version == 1
	if h.Format1 {
		h.Edited, h.Editors, h.Unlisted = h.Time, h.Users, h.Held > 0
	} else {
		numbers, pointers = h.format2Fields()
		readFields(&r, numbers, pointers)
		h.Edited, h.Editors, h.Unlisted = r.Time(), ReadUsers(&r), r.Upto(1) == 1
	}
	if !r.OK() {
		return Header{}, block.Damaged("the header is malformed")
	}
	return h, nil
}

// Copies is what the copies on a device say.
type Copies struct {
	Header       // the newest
	Pair   int   // 0 or 1: a pair that holds it
	Bad    []int // the copies that are unusable
}

// Doubtful reports whether a whole pair is unusable. A later commit may have
// been in it.
func (s Copies) Doubtful() bool {
	var bad [2]int
	for _, i := range s.Bad {
		bad[i%2]++
	}
	return bad[1-s.Pair] == copies/2
}

// Read reads all the copies.
func Read(device io.ReaderAt) (Copies, error) {
	var s Copies
	failure := ErrNotLibrary
	for i := range copies {
		b := make([]byte, Size)
		_, err := device.ReadAt(b, int64(i)*sectorSize)
		var h Header
		if err == nil || errors.Is(err, io.EOF) {
			h, err = Decode(b)
		}
		switch {
		case errors.Is(err, ErrFormat):
			return s, err
		case err != nil:
			s.Bad = append(s.Bad, i)
			if !errors.Is(err, ErrNotLibrary) {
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
	b := h.Encode()[:sectorSize]
	for i := pair; i < copies; i += 2 {
		if _, err := device.WriteAt(b, int64(i)*sectorSize); err != nil {
			return err
		}
	}
	return device.Sync()
}
