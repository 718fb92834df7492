// Package delta describes some bytes by how they differ from others, the base.
//
// A delta is a series of steps. Each starts with a number: twice a length, plus 1
// for a copy. A copy goes on with its offset in the base; any other step with its
// bytes.
package delta

import (
	"encoding/binary"
	"io"
	"math/bits"
	"sort"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/wire"
)

// window is the shortest match that is looked for.
const window = 16

func hash(b []byte, shift int) uint64 {
	const odd = 0x9e3779b97f4a7c15
	return (binary.LittleEndian.Uint64(b)*odd ^ binary.LittleEndian.Uint64(b[8:])) * odd >> shift
}

func commonPrefix(a, b []byte) (n int) {
	limit := min(len(a), len(b))
	for n+8 <= limit && binary.LittleEndian.Uint64(a[n:]) == binary.LittleEndian.Uint64(b[n:]) {
		n += 8
	}
	for n < limit && a[n] == b[n] {
		n++
	}
	return n
}

// Encode returns the delta that makes target out of base, which is shorter than
// 2 GiB, or nil if that would take more than limit bytes.
func Encode(base, target []byte, limit int) []byte {
	shift := 64 - bits.Len(uint(len(base)/window+1))
	table := make([]int32, 1<<(64-shift))
	for at := len(base)/window*window - window; at >= 0; at -= window {
		table[hash(base[at:], shift)] = int32(at)
	}
	out := []byte{}
	// done is how much of target is described. drift is how far the last match
	// lay ahead in base; the next one most likely does too.
	done, drift, tail := 0, 0, len(base)-len(target)
	for at := 0; at+window <= len(target) && len(out)+at-done <= limit; {
		from, n := 0, 0
		for _, try := range [...]int{at + drift, at + tail, int(table[hash(target[at:], shift)])} {
			if try >= 0 && try < len(base) {
				if m := commonPrefix(base[try:], target[at:]); m > n {
					from, n = try, m
				}
			}
		}
		if n < window {
			at++
			continue
		}
		for at > done && from > 0 && base[from-1] == target[at-1] {
			at, from, n = at-1, from-1, n+1
		}
		out = wire.AppendInt(wire.AppendInt(appendBytes(out, target[done:at]), int64(2*n+1)), int64(from))
		drift, at = from-at, at+n
		done = at
	}
	if len(out)+len(target)-done+binary.MaxVarintLen32 > limit {
		return nil
	}
	return appendBytes(out, target[done:])
}

func appendBytes(out, data []byte) []byte {
	if len(data) == 0 {
		return out
	}
	return append(wire.AppendInt(out, int64(2*len(data))), data...)
}

type step struct {
	end  int64 // in the result
	from int64 // in the base, if data is nil
	data []byte
}

type reader struct {
	base  io.ReaderAt
	steps []step
}

// Apply returns the size bytes that delta makes out of base. It reads base only
// as they are read.
func Apply(base *io.SectionReader, delta []byte, size int64) (*io.SectionReader, error) {
	r, end := &reader{base: base}, int64(0)
	fields := wire.NewReader(delta)
	for fields.More() {
		var s step
		n := fields.Upto(2*(size-end) + 1)
		if n%2 == 1 {
			s.from = fields.Upto(base.Size() - n/2)
		} else {
			s.data = fields.Fixed(int(n / 2))
		}
		end += n / 2
		if n < 2 {
			fields.Fail()
		}
		s.end = end
		r.steps = append(r.steps, s)
	}
	if !fields.OK() || end != size {
		return nil, block.Damaged("a delta does not fit its base")
	}
	return io.NewSectionReader(r, 0, size), nil
}

// ReadAt is called only within the size.
func (r *reader) ReadAt(p []byte, off int64) (n int, err error) {
	for i := sort.Search(len(r.steps), func(i int) bool { return r.steps[i].end > off }); n < len(p); i++ {
		s, within := r.steps[i], off
		if i > 0 {
			within -= r.steps[i-1].end
		}
		part := p[n : n+int(min(int64(len(p)-n), s.end-off))]
		if s.data != nil {
			copy(part, s.data[within:])
		} else if _, err := r.base.ReadAt(part, s.from+within); err != nil {
			return n, err
		}
		n, off = n+len(part), off+int64(len(part))
	}
	return n, nil
}
