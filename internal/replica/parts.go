package replica

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"iter"

	"golang.org/x/sync/errgroup"

	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// An image or a large record is cut into plain objects, and is not one multipart upload:
// that has limits of size which a library can pass, is unseen but billed if it is left
// unfinished, and on older services cannot be made conditional.
const (
	partSize       = 4 << 20
	partsInFlight  = 4
	uploadNameSize = 26 // of its random part
)

func partName(upload string, number int64) string {
	return fmt.Sprintf("%s%s/%08d", partFolder, upload, number)
}

// parts yields the names and sizes of the parts of an upload.
func parts(upload string, size int64) iter.Seq2[string, int64] {
	return func(yield func(string, int64) bool) {
		for at := int64(0); at < size; at += partSize {
			if !yield(partName(upload, at/partSize), min(partSize, size-at)) {
				return
			}
		}
	}
}

// partWriter cuts a stream into parts, and sends several at a time.
type partWriter struct {
	ctx      context.Context
	bucket   *bucket.Bucket
	upload   string
	sending  *errgroup.Group
	sent     func(bytes int)
	spare    chan []byte // buffers; taking one is the right to fill a part
	filling  []byte
	finished int64 // parts
	size     int64
}

// upload stores what write writes as the parts of the entry e, and returns its size: after an
// error, that of the parts that were begun. sent is told of each part, on any goroutine.
func upload(
	ctx context.Context, b *bucket.Bucket, e *entry, sent func(bytes int), write func(io.Writer) error,
) (int64, error) {
	e.Upload = fmt.Sprintf("%012d-%s", e.Seq, rand.Text()[:uploadNameSize])
	w := &partWriter{bucket: b, upload: e.Upload, sent: sent, spare: make(chan []byte, partsInFlight+1)}
	w.sending, w.ctx = errgroup.WithContext(ctx)
	for range cap(w.spare) {
		w.spare <- nil
	}
	w.sending.Go(func() error {
		err := write(w)
		if err == nil && len(w.filling) > 0 {
			w.sendPart()
		}
		return err
	})
	err := w.sending.Wait()
	return w.size, err
}

func (w *partWriter) Write(p []byte) (n int, err error) {
	for n < len(p) {
		if w.filling == nil {
			w.filling = <-w.spare
			if w.ctx.Err() != nil {
				return n, context.Cause(w.ctx)
			}
			if w.filling == nil {
				w.filling = make([]byte, 0, partSize+bucket.Overhead)
			}
		}
		piece := p[n:min(len(p), n+partSize-len(w.filling))]
		w.filling = append(w.filling, piece...)
		n += len(piece)
		if len(w.filling) == partSize {
			w.sendPart()
		}
	}
	return n, nil
}

func (w *partWriter) sendPart() {
	part, name := w.filling, partName(w.upload, w.finished)
	w.filling = nil
	w.finished++
	w.size += int64(len(part))
	w.sending.Go(func() error {
		if err := w.bucket.Put(w.ctx, name, part); err != nil {
			w.spare <- nil // The request may still be reading part.
			return err
		}
		w.sent(len(part))
		w.spare <- part[:0]
		return nil
	})
}

// partReader reads the parts of an entry as one stream.
type partReader struct {
	next func() ([]byte, error, bool)
	rest []byte
	err  error
}

// download gives read the stream that is in the parts of e.
func download(ctx context.Context, b *bucket.Bucket, e *entry, read func(io.Reader) error) error {
	fetches := func(yield func(fetch[[]byte]) bool) {
		for name := range parts(e.Upload, e.size()) {
			if !yield(func(ctx context.Context) ([]byte, error) { return b.Get(ctx, name) }) {
				return
			}
		}
	}
	next, stop := iter.Pull2(prefetch(ctx, partsInFlight, fetches))
	defer stop()
	r := &partReader{next: next}
	err := read(r)
	if err != nil && r.err != nil && !errors.Is(r.err, io.EOF) {
		return r.err
	}
	return err
}

func (r *partReader) Read(p []byte) (int, error) {
	for len(r.rest) == 0 && r.err == nil {
		var more bool
		r.rest, r.err, more = r.next()
		if !more {
			r.err = io.EOF
		}
	}
	if len(r.rest) == 0 {
		return 0, r.err
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

// fetch is a request that is yet to be made.
type fetch[T any] func(context.Context) (T, error)

// prefetch yields the results of fetches in order, with up to ahead of them under way.
func prefetch[T any](ctx context.Context, ahead int, fetches iter.Seq[fetch[T]]) iter.Seq2[T, error] {
	type result struct {
		value T
		err   error
	}
	return func(yield func(T, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		var underWay []chan result
		yieldOldest := func() bool {
			r := <-underWay[0]
			underWay = underWay[1:]
			return yield(r.value, r.err)
		}
		for get := range fetches {
			if len(underWay) == ahead && !yieldOldest() {
				return
			}
			done := make(chan result, 1)
			underWay = append(underWay, done)
			go func() {
				value, err := get(ctx)
				done <- result{value, err}
			}()
		}
		for len(underWay) > 0 {
			if !yieldOldest() {
				return
			}
		}
	}
}
