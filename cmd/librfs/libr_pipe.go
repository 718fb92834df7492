package main

import (
	"io"
	"io/fs"
	"os"
	"sync"

	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/libr"
)

// awaitPipe lets one librfs command feed another, though only one can have the
// store. It returns when the pipe on standard input has data or has ended, by
// when the writer has had its turn or is having it. From then until the deck is
// read it takes in whatever comes, so that the writer can finish.
func (e *env) awaitPipe() error {
	if info, err := os.Stdin.Stat(); err != nil || info.Mode().Type() != fs.ModeNamedPipe {
		return nil
	}
	file, err := newScratch("")
	if err != nil {
		return nil // The pipe still works for every other writer.
	}
	b := &backlog{Host: e.Host, file: file}
	b.changed.L = &b.mu
	go b.fill(e.Stdin())
	e.Host = b
	b.mu.Lock()
	defer b.mu.Unlock()
	b.await()
	return e.ctx.Err()
}

// A backlog is a Host whose standard input passes through a file.
type backlog struct {
	host.Host
	file libr.ScratchFile

	mu       sync.Mutex
	changed  sync.Cond
	at, size int64
	reading  bool
	err      error // why there will be no more
}

func (b *backlog) Stdin() io.Reader { return b }

func (b *backlog) fill(src io.Reader) {
	buf := make([]byte, 64<<10)
	for err := error(nil); err == nil; {
		var n int
		n, err = src.Read(buf)
		b.mu.Lock()
		// Once there is a reader it sets the pace, and the file stops growing.
		for b.reading && b.at < b.size {
			b.changed.Wait()
		}
		if b.at == b.size {
			b.at, b.size = 0, 0
		}
		n, writeErr := b.file.WriteAt(buf[:n], b.size)
		if writeErr != nil {
			err = writeErr
		}
		b.size, b.err = b.size+int64(n), err
		b.mu.Unlock()
		b.changed.Broadcast()
	}
}

func (b *backlog) await() {
	for b.at == b.size && b.err == nil {
		b.changed.Wait()
	}
}

func (b *backlog) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.reading = true
	b.await()
	if b.at == b.size {
		return 0, b.err
	}
	n, err := b.file.ReadAt(p[:min(int64(len(p)), b.size-b.at)], b.at)
	b.at += int64(n)
	b.changed.Broadcast()
	return n, err
}
