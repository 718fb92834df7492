//go:build linux

package remote

import (
	"bufio"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"

	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/internal/filekind"
	"github.com/librfs/librfs/internal/tree"
)

var errGone = errors.New("the caller has gone")

// proxy is the host of a client, as the mount sees it.
type proxy struct {
	caller   host.Caller
	spoolDir string

	mu      sync.Mutex // one call at a time
	encoder *gob.Encoder
	replies chan reply
}

// receive passes on the client's replies, and its interrupt or death.
func (p *proxy) receive(decoder *gob.Decoder, cancel func()) {
	defer cancel()
	defer close(p.replies)
	for {
		var r reply
		if decoder.Decode(&r) != nil {
			return
		} else if r.Interrupt {
			cancel()
			continue
		}
		select {
		case p.replies <- r:
		default:
			return // Nothing was asked.
		}
	}
}

func (p *proxy) call(c call) (reply, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.encoder.Encode(c) != nil {
		return reply{}, errGone
	}
	r, ok := <-p.replies
	if !ok {
		return r, errGone
	}
	return r, r.Err.err()
}

func (p *proxy) Caller() host.Caller { return p.caller }
func (p *proxy) Stdin() io.Reader    { return file{p, stdin} }
func (p *proxy) Stdout() io.Writer   { return file{p, stdout} }
func (p *proxy) Stderr() io.Writer   { return file{p, stderr} }

func (p *proxy) open(c call) (host.NewFile, error) {
	r, err := p.call(c)
	if err != nil {
		return nil, err
	}
	return file{p, int(r.N)}, nil
}

func (p *proxy) OpenFile(name string, flag int) (host.File, error) {
	return p.open(call{Op: opOpen, Name: name, N: int64(flag)})
}

func (p *proxy) Create(name string, mode fs.FileMode, kind filekind.Kind) (host.NewFile, error) {
	return p.open(call{Op: opCreate, Name: name, N: int64(mode), Kind: kind})
}

func (p *proxy) ReadDir(name string) ([]string, error) {
	r, err := p.call(call{Op: opReadDir, Name: name})
	return r.Names, err
}

// ReadTree first fetches the whole tree to a nameless file beside the libraries.
// The transaction that follows then waits for no one.
func (p *proxy) ReadTree(name string, step func(int) error) (host.TreeSource, error) {
	stream, err := p.open(call{Op: opReadTree, Name: name})
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	spool, err := os.CreateTemp(p.spoolDir, ".unfinished-")
	if err != nil {
		return nil, err
	}
	err = os.Remove(spool.Name())
	for err == nil {
		var n int64
		if n, err = io.CopyN(spool, stream, maxData); err == nil {
			err = step(int(n))
		}
	}
	if !errors.Is(err, io.EOF) {
		if pathErr := new(fs.PathError); errors.As(err, &pathErr) {
			err = fmt.Errorf("a mounted store needs room in %s for a copy of what is imported: %w", p.spoolDir,
				pathErr.Err)
		}
		return nil, errors.Join(err, spool.Close())
	}
	return spooledTree{spool}, nil
}

type spooledTree struct{ *os.File }

func (t spooledTree) Scan(sink tree.Sink) error {
	return tree.Decode(bufio.NewReaderSize(io.NewSectionReader(t, 0, 1<<62), maxData), sink)
}

func (p *proxy) WriteTree(name string) (host.TreeSink, error) {
	stream, err := p.open(call{Op: opWriteTree, Name: name})
	if err != nil {
		return nil, err
	}
	return treeSink{tree.NewEncoder(stream), stream}, nil
}

type treeSink struct {
	*tree.Encoder
	stream io.Closer
}

func (s treeSink) Close() error {
	err := s.Encoder.Close()
	if closeErr := s.stream.Close(); closeErr != nil {
		return closeErr
	}
	return err
}

// file is a handle that the client holds.
type file struct {
	p      *proxy
	handle int
}

func (f file) do(op operation, n, offset int64) (reply, error) {
	return f.p.call(call{Op: op, Handle: f.handle, N: n, Offset: offset})
}

func (f file) Read(p []byte) (int, error) {
	r, err := f.do(opRead, int64(min(len(p), maxData)), 0)
	return copy(p, r.Data), err
}

func (f file) ReadAt(p []byte, off int64) (n int, err error) {
	for n < len(p) && err == nil {
		var r reply
		if r, err = f.do(opReadAt, int64(min(len(p)-n, maxData)), off+int64(n)); len(r.Data) == 0 && err == nil {
			err = io.ErrNoProgress
		}
		n += copy(p[n:], r.Data)
	}
	return n, err
}

func (f file) write(op operation, p []byte, off int64) (n int, err error) {
	for n < len(p) {
		part := p[n:min(n+maxData, len(p))]
		if _, err := f.p.call(call{Op: op, Handle: f.handle, Offset: off + int64(n), Data: part}); err != nil {
			return n, err
		}
		n += len(part)
	}
	return n, nil
}

func (f file) Write(p []byte) (int, error) { return f.write(opWrite, p, 0) }

func (f file) WriteAt(p []byte, off int64) (int, error) { return f.write(opWriteAt, p, off) }

func (f file) Seek(offset int64, whence int) (int64, error) {
	r, err := f.do(opSeek, int64(whence), offset)
	return r.N, err
}

func (f file) Stat() (fs.FileInfo, error) {
	r, err := f.do(opStat, 0, 0)
	if r.Stat == nil {
		return nil, errors.Join(err, fs.ErrInvalid)
	}
	return r.Stat, err
}

func (f file) just(op operation, n int64) error {
	_, err := f.do(op, n, 0)
	return err
}

func (f file) Truncate(size int64) error { return f.just(opTruncate, size) }
func (f file) Sync() error               { return f.just(opSync, 0) }
func (f file) Keep() error               { return f.just(opKeep, 0) }
func (f file) Close() error              { return f.just(opClose, 0) }
