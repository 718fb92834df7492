package ops

import "context"

// BlockSize is the size of the blocks that core counts in.
const BlockSize = 1024

// Progress is told how many bytes of an operation are done. A total of 0 is not known.
// It may be called inside a transaction, so it must not wait. It may be nil.
type Progress func(done, total int64)

func (p Progress) report(done, total int64) {
	if p != nil {
		p(done, total)
	}
}

// ofBlocks returns p in the form that core reports to.
func (p Progress) ofBlocks() func(done, total int64) {
	return func(done, total int64) { p.report(done*BlockSize, total*BlockSize) }
}

// meter adds up the bytes of a copy, and ends the copy with its context.
type meter struct {
	ctx      context.Context
	progress Progress
	bytes    int64
}

// step is for [tree.Watch].
func (m *meter) step(bytes int) error {
	m.bytes += int64(bytes)
	m.progress.report(m.bytes, 0)
	return m.ctx.Err()
}
