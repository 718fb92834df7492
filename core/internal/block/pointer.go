// Package block stores the two things that a library is made of, index nodes
// and data runs, behind a control field that proves what they are.
package block

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/librfs/librfs/core/internal/wire"
)

const (
	// Size is the unit of allocation in bytes.
	Size = 1024

	// First is the lowest block that a pointer may name. The header lies below.
	First = 16

	// Limit is the number of blocks in the largest library, 16 TiB.
	Limit = 1 << 34

	// MaxPayload is the most that one node or run holds before compression.
	MaxPayload = 128 << 10
)

// ErrDamaged means that stored bytes are not the ones that were written.
var ErrDamaged = errors.New("damaged")

// ErrUnwritten marks an error of the device as that of a write.
var ErrUnwritten = errors.New("could not be written")

// Damaged returns an error that wraps ErrDamaged with a cause.
func Damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

// UnlessDamage returns err, or nil if it wraps ErrDamaged.
func UnlessDamage(err error) error {
	if errors.Is(err, ErrDamaged) {
		return nil
	}
	return err
}

// Kind tells nodes from runs. The zero Kind marks a pointer to nothing.
type Kind uint8

// The kinds.
const (
	Node Kind = 1 + iota
	Run
)

// Pointer names a node or run. It repeats the checksum, so it matches only the
// very bytes that it was made for.
type Pointer struct {
	Addr   int64 // first block
	Birth  int64 // the commit under way when it was written
	Length int32 // bytes, with the control field
	Sum    uint32
	Kind   Kind
}

// MaxPointer is the greatest length of an encoded Pointer.
const MaxPointer = 1 + 5 + 9 + 3 + 4

// Count returns how many blocks hold n bytes.
func Count(n int) int64 { return int64(n+Size-1) / Size }

// Blocks returns how many blocks p spans.
func (p Pointer) Blocks() int64 { return Count(int(p.Length)) }

// Append appends p in its stored form.
func (p Pointer) Append(b []byte) []byte {
	b = append(b, byte(p.Kind))
	if p.Kind == 0 {
		return b
	}
	b = wire.AppendInt(wire.AppendInt(wire.AppendInt(b, p.Addr), p.Birth), int64(p.Length))
	return binary.LittleEndian.AppendUint32(b, p.Sum)
}

// ReadPointer takes a Pointer off r.
func ReadPointer(r *wire.Reader) Pointer {
	p := Pointer{Kind: Kind(r.Upto(int64(Run)))}
	if p.Kind == 0 {
		return p
	}
	p.Addr, p.Birth, p.Length = r.Upto(Limit), r.Int(), int32(r.Upto(ControlSize+MaxPayload))
	sum := r.Fixed(4)
	if sum == nil || p.Addr < First || p.Length < ControlSize {
		r.Fail()
		return Pointer{}
	}
	p.Sum = binary.LittleEndian.Uint32(sum)
	return p
}
