package block

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/librfs/librfs/blockdev"
)

// ControlSize is the length of the control field that starts a node or run.
const ControlSize = 40

// Offsets in the control field. The checksum, at 0, covers all that follows.
const (
	atMark     = 4
	atKind     = 6
	atCodec    = 7
	atLength   = 8
	atPayload  = 12
	atOwner    = 16
	atPosition = 24
	atBirth    = 32

	mark = "LB"
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	buffers    = sync.Pool{New: func() any { return &Image{buf: make([]byte, 0, MaxPayload+16*Size)} }}
)

// Stamp says what a node or run is.
type Stamp struct {
	Kind     Kind
	Owner    int64 // the LBID
	Position int64 // a run's offset in its member; a node's level
}

// Image is a node or run as it is stored. Release recycles it.
type Image struct {
	Pointer Pointer
	buf     []byte
}

// Release ends the use of m and of the slices that it returned.
func (m *Image) Release() { buffers.Put(m) }

// Stamp returns what the control field says.
func (m *Image) Stamp() Stamp {
	return Stamp{Kind(m.buf[atKind]), int64(le.Uint64(m.buf[atOwner:])), int64(le.Uint64(m.buf[atPosition:]))}
}

// Blocks returns m as it lies on the device, padded with zeros to whole blocks.
func (m *Image) Blocks() []byte {
	padded := m.buf[:m.Pointer.Blocks()*Size]
	clear(padded[len(m.buf):])
	return padded
}

// Len returns the length of the payload, expanded.
func (m *Image) Len() int { return int(le.Uint32(m.buf[atPayload:])) }

// SamePayload reports whether m and other hold the same bytes in the same form.
func (m *Image) SamePayload(other *Image) bool {
	return m.buf[atCodec] == other.buf[atCodec] && bytes.Equal(m.buf[ControlSize:], other.buf[ControlSize:])
}

// Expand fills dst, whose length is Len, with the payload.
func (m *Image) Expand(dst []byte) error {
	if err := Codec(m.buf[atCodec]).expand(dst, m.buf[ControlSize:]); err != nil {
		return Damaged("block %d does not expand: %v", m.Pointer.Addr, err)
	}
	return nil
}

// Store reads and writes the nodes and runs of one library.
type Store struct {
	Device blockdev.Device

	// Commit is the number of the commit under way.
	Commit atomic.Int64

	// Counters since the library was opened.
	Reads, Writes, BytesRead, BytesWritten atomic.Int64

	// Trace, if set, is told of events by class.
	Trace atomic.Pointer[func(class, event string)]

	seed uint32
}

// NewStore returns a Store whose checksums start from uuid, so that a block of
// another library never passes for one of this.
func NewStore(device blockdev.Device, uuid [16]byte) *Store {
	return &Store{Device: device, seed: crc32.Checksum(uuid[:], castagnoli)}
}

// Tracer returns the function that events go to, or nil.
func (s *Store) Tracer() func(class, event string) {
	if trace := s.Trace.Load(); trace != nil {
		return *trace
	}
	return nil
}

// Pack returns the image of a payload of at most MaxPayload bytes, born in the
// commit under way.
func (s *Store) Pack(stamp Stamp, codec Codec, payload []byte) *Image {
	return s.PackAs(s.Commit.Load(), stamp, codec, payload)
}

// PackAs is Pack for what takes the place of a node of an earlier birth.
func (s *Store) PackAs(birth int64, stamp Stamp, codec Codec, payload []byte) *Image {
	m := buffers.Get().(*Image)
	m.buf, codec = codec.compress(m.buf[:ControlSize], payload)
	s.seal(m, birth, stamp, codec, len(payload))
	return m
}

// Compressed is a payload with its stored form, which depends on no store or stamp.
type Compressed struct {
	Payload []byte
	stored  []byte
	codec   Codec
}

// Compress does the part of Pack that takes the time.
func Compress(codec Codec, payload []byte) Compressed {
	m := buffers.Get().(*Image)
	defer m.Release()
	m.buf, codec = codec.compress(m.buf[:ControlSize], payload)
	return Compressed{Payload: payload, stored: slices.Clone(m.buf[ControlSize:]), codec: codec}
}

// PackCompressed is Pack for a payload that is compressed already.
func (s *Store) PackCompressed(stamp Stamp, c Compressed) *Image {
	m := buffers.Get().(*Image)
	m.buf = append(m.buf[:ControlSize], c.stored...)
	s.seal(m, s.Commit.Load(), stamp, c.codec, len(c.Payload))
	return m
}

// seal fills in the control field of m, whose payload expands to size bytes.
func (s *Store) seal(m *Image, birth int64, stamp Stamp, codec Codec, size int) {
	copy(m.buf[atMark:], mark)
	m.buf[atKind], m.buf[atCodec] = byte(stamp.Kind), byte(codec)
	le.PutUint32(m.buf[atLength:], uint32(len(m.buf)))
	le.PutUint32(m.buf[atPayload:], uint32(size))
	le.PutUint64(m.buf[atOwner:], uint64(stamp.Owner))
	le.PutUint64(m.buf[atPosition:], uint64(stamp.Position))
	le.PutUint64(m.buf[atBirth:], uint64(birth))
	le.PutUint32(m.buf, s.sum(m.buf))
	m.Pointer = pointerTo(0, m.buf)
}

func (s *Store) sum(image []byte) uint32 { return crc32.Update(s.seed, castagnoli, image[atMark:]) }

func pointerTo(addr int64, control []byte) Pointer {
	return Pointer{
		Addr:   addr,
		Birth:  int64(le.Uint64(control[atBirth:])),
		Length: int32(le.Uint32(control[atLength:])),
		Sum:    le.Uint32(control),
		Kind:   Kind(control[atKind]),
	}
}

// Write stores m at addr.
func (s *Store) Write(m *Image, addr int64) (Pointer, error) {
	m.Pointer.Addr = addr
	if err := s.write(m.Blocks(), addr, m.Stamp().Owner); err != nil {
		return Pointer{}, err
	}
	return m.Pointer, nil
}

// WriteAll stores images, which have one owner, one after another from addr on.
func (s *Store) WriteAll(images []*Image, addr int64) error {
	joined := buffers.Get().(*Image)
	defer joined.Release()
	joined.buf = joined.buf[:0]
	for _, m := range images {
		m.Pointer.Addr = addr + Count(len(joined.buf))
		joined.buf = append(joined.buf, m.Blocks()...)
	}
	return s.write(joined.buf, addr, images[0].Stamp().Owner)
}

func (s *Store) write(blocks []byte, addr, owner int64) error {
	if trace := s.Tracer(); trace != nil {
		trace("io", fmt.Sprintf("write %d bytes at block %d for LBID %d", len(blocks), addr, owner))
	}
	s.Writes.Add(1)
	s.BytesWritten.Add(int64(len(blocks)))
	if _, err := s.Device.WriteAt(blocks, addr*Size); err != nil {
		return fmt.Errorf("block %d %w: %w", addr, ErrUnwritten, err)
	}
	return nil
}

// Read returns the image that p names, verified against p.
func (s *Store) Read(p Pointer) (*Image, error) {
	m := buffers.Get().(*Image)
	m.Pointer, m.buf = p, m.buf[:p.Length]
	if err := s.fill(m); err != nil && !s.rewind(m) {
		m.Release()
		return nil, err
	}
	return m, nil
}

// Rewinder is a device that remembers what its blocks held before they were overwritten.
type Rewinder interface {
	// Rewind takes p, which was read at off, back through its earlier contents until
	// wanted returns true, and reports whether it did.
	Rewind(p []byte, off int64, wanted func() bool) bool
}

// rewind looks for m among what the device held earlier.
func (s *Store) rewind(m *Image) bool {
	device, ok := s.Device.(Rewinder)
	return ok && device.Rewind(m.buf, m.Pointer.Addr*Size, func() bool {
		return pointerTo(m.Pointer.Addr, m.buf) == m.Pointer && s.sum(m.buf) == m.Pointer.Sum && m.Len() <= MaxPayload
	})
}

func (s *Store) fill(m *Image) error {
	addr := m.Pointer.Addr
	n, err := s.readAt(m.buf, addr)
	if err != nil {
		return err
	}
	switch sound := s.sum(m.buf) == le.Uint32(m.buf); {
	case !sound && n < len(m.buf):
		return Damaged("block %d lies past the end of the file", addr)
	case !sound:
		return Damaged("block %d fails its checksum", addr)
	case pointerTo(addr, m.buf) != m.Pointer:
		return Damaged("block %d holds other data than was last written there", addr)
	case le.Uint32(m.buf[atPayload:]) > MaxPayload:
		return Damaged("block %d claims too many bytes", addr)
	}
	return nil
}

// readAt fills p and returns how much of it the device holds. The rest is zeros, as
// it will be once the file has grown: what a cut file has lost must not depend on
// whether a repair has written to it yet.
func (s *Store) readAt(p []byte, addr int64) (int, error) {
	if trace := s.Tracer(); trace != nil {
		trace("io", fmt.Sprintf("read %d bytes at block %d", len(p), addr))
	}
	s.Reads.Add(1)
	s.BytesRead.Add(int64(len(p)))
	n, err := s.Device.ReadAt(p, addr*Size)
	if n < len(p) && !errors.Is(err, io.EOF) {
		return n, fmt.Errorf("reading block %d: %w", addr, err)
	}
	clear(p[n:])
	return n, nil
}

// Probe returns the sound node or run that starts at addr, with no pointer to
// vouch for it. If there is none the error wraps ErrDamaged.
func (s *Store) Probe(addr int64) (*Image, error) {
	var control [ControlSize]byte
	if _, err := s.readAt(control[:], addr); err != nil {
		return nil, err
	}
	p := pointerTo(addr, control[:])
	if string(control[atMark:atKind]) != mark || p.Kind != Node && p.Kind != Run ||
		p.Length < ControlSize || p.Length > ControlSize+MaxPayload {
		return nil, Damaged("block %d has no control field", addr)
	}
	return s.Read(p)
}
