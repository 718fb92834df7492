package stdtape

import (
	"bufio"
	"errors"
	"io"
	"iter"
	"sync"

	"github.com/librfs/librfs/internal/aws"
	"github.com/librfs/librfs/internal/mvs/dataset"
)

// A reader holds the buffers for reading blocks.
type reader struct {
	in     *bufio.Reader
	blocks *aws.Reader
}

var readers = sync.Pool{New: func() any { return &reader{bufio.NewReaderSize(nil, 16<<10), aws.NewReader(nil)} }}

// blocks yields the blocks and tapemarks between two offsets, and goes on after
// a fault if it can. A block has its data only if wanted returns true before it.
func blocks(file io.ReaderAt, start, end int64, wanted func() bool) iter.Seq2[aws.Block, error] {
	return func(yield func(aws.Block, error) bool) {
		r := readers.Get().(*reader)
		defer readers.Put(r)
		var base int64
		seek := func(offset int64) {
			base = offset
			r.in.Reset(io.NewSectionReader(file, offset, end-offset))
			r.blocks.Reset(r.in)
		}
		for seek(start); ; {
			next := r.blocks.Skip
			if wanted() {
				next = r.blocks.Next
			}
			b, err := next()
			b.Offset += base
			if errors.Is(err, io.EOF) {
				return
			}
			if err == nil {
				if !yield(b, nil) {
					return
				}
				continue
			}
			resume, goOn, err := recovery(file, b.Offset, base+r.blocks.Offset(), end, err)
			if !yield(aws.Block{Offset: b.Offset}, dataset.At(b.Offset, err)) || !goOn {
				return
			}
			seek(resume)
		}
	}
}

// recovery returns where to go on after an error in the block that was read from
// start up to reached, and what to call the error.
func recovery(file io.ReaderAt, start, reached, end int64, err error) (resume int64, goOn bool, _ error) {
	cut := errors.Is(err, aws.ErrCut)
	if !cut && !errors.Is(err, aws.ErrChunk) {
		return reached, errors.Is(err, aws.ErrUnpack), err
	}
	resume, goOn = aws.Find(file, start+1, end)
	switch {
	case cut && (goOn || dataset.GoesOn(file, end)): // It was a wrong length that led past the end.
		err = aws.ErrChunk
	case cut:
		err = dataset.ErrCut
	}
	return resume, goOn, err
}
