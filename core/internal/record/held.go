package record

import (
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/wire"
)

// MaxHeldSpans is the most spans in one entry of the list of held blocks.
const MaxHeldSpans = 100

// Lifetime is the commits that had some blocks: from Birth up to, but without, Death.
type Lifetime struct{ Birth, Death int64 }

// Held is blocks that are in use only for the checkpoints and moments of their lifetime.
type Held struct {
	Lifetime
	Spans []space.Span // in order, and not empty
}

// Key returns the lowest key that blocks of the lifetime can have.
func (l Lifetime) Key() string { return index.NumberKey(l.Death) + index.NumberKey(l.Birth) }

// Key returns the key of the entry of h.
func (h *Held) Key() string { return h.Lifetime.Key() + index.NumberKey(h.Spans[0].Addr) }

// Blocks returns how many blocks h has.
func (h *Held) Blocks() (n int64) {
	for _, span := range h.Spans {
		n += span.Len
	}
	return n
}

// Entry returns h as an entry of the list of held blocks.
func (h *Held) Entry() *index.Entry {
	var b []byte
	for i, span := range h.Spans {
		if i > 0 {
			b = wire.AppendInt(b, span.Addr-h.Spans[i-1].End())
		}
		b = wire.AppendInt(b, span.Len)
	}
	return &index.Entry{Key: h.Key(), Value: b}
}

// DecodeHeld undoes [Held.Entry].
func DecodeHeld(e *index.Entry) (h Held, err error) {
	const number = 8 // bytes of a key
	malformed := func() (Held, error) { return Held{}, block.Damaged("an entry of the held blocks is malformed") }
	if len(e.Key) != 3*number || !e.Ref.IsZero() {
		return malformed()
	}
	h.Death, h.Birth = index.KeyNumber(e.Key), index.KeyNumber(e.Key[number:])
	at, r := index.KeyNumber(e.Key[2*number:]), wire.NewReader(e.Value)
	if h.Birth < 0 || h.Death <= h.Birth || at < block.First || at > block.Limit {
		return malformed()
	}
	for {
		span := space.Span{Addr: at, Len: r.Upto(block.Limit)}
		if !r.OK() || span.Len == 0 || span.End() > block.Limit {
			return malformed()
		}
		h.Spans = append(h.Spans, span)
		if !r.More() {
			return h, nil
		}
		at = span.End() + r.Upto(block.Limit)
	}
}
