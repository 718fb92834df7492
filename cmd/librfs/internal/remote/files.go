//go:build linux

package remote

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/internal/tree"
)

// files makes the mount's calls on the client's own host.
type files struct {
	host    host.Host
	handles []handle
	buffer  []byte

	// only, if set, limits the files to those that these arguments name. Root
	// does not lend its rights to another user's mount beyond that.
	only []string
}

// handle is an open stream or file. What it cannot do is nil.
type handle struct {
	io.Reader
	io.Writer
	io.Closer
	file host.File
}

func newFiles(h host.Host) *files {
	handles := []handle{stdin: {Reader: h.Stdin()}, stdout: {Writer: h.Stdout()}, stderr: {Writer: h.Stderr()}}
	return &files{host: h, handles: handles, buffer: make([]byte, maxData)}
}

func (f *files) closeAll() {
	for _, h := range f.handles {
		if h.Closer != nil {
			_ = h.Close() // The command is over, and did not want it.
		}
	}
}

func (f *files) do(c call) (r reply) {
	var err error
	switch {
	case c.Op < opRead && !f.allowed(c.Name):
		err = fmt.Errorf("%s: %w: another user's mount may use only the files on the command line", c.Name,
			fs.ErrPermission)
	case c.Op == opReadDir:
		r.Names, err = f.host.ReadDir(c.Name)
	case c.Op < opRead:
		var h handle
		if h, err = f.open(c); err == nil {
			r.N, f.handles = int64(len(f.handles)), append(f.handles, h)
		}
	case c.Handle < 0 || c.Handle >= len(f.handles):
		err = fs.ErrInvalid
	default:
		r, err = f.use(&f.handles[c.Handle], c)
	}
	r.Err = failureOf(err)
	return r
}

func (f *files) allowed(name string) bool {
	return f.only == nil || slices.ContainsFunc(f.only, func(arg string) bool {
		for _, named := range []string{arg, arg[strings.LastIndexByte(arg, '=')+1:]} {
			if rel, err := filepath.Rel(named, name); named != "" && err == nil && filepath.IsLocal(rel) {
				return true
			}
		}
		return false
	})
}

func (f *files) open(c call) (handle, error) {
	var file host.File
	var err error
	switch c.Op {
	case opOpen:
		file, err = f.host.OpenFile(c.Name, int(c.N))
	case opCreate:
		file, err = f.host.Create(c.Name, fs.FileMode(c.N).Perm(), c.Kind)
	case opReadTree:
		return f.readTree(c.Name)
	default:
		return f.writeTree(c.Name)
	}
	return handle{file, file, file, file}, err
}

func (f *files) readTree(name string) (handle, error) {
	source, err := f.host.ReadTree(name, nil)
	if err != nil {
		return handle{}, err
	}
	r, w := io.Pipe()
	go func() {
		encoder := tree.NewEncoder(w)
		defer source.Close()
		err := source.Scan(encoder)
		if err == nil {
			err = encoder.Close()
		}
		w.CloseWithError(err)
	}()
	return handle{Reader: r, Closer: r}, nil
}

func (f *files) writeTree(name string) (handle, error) {
	sink, err := f.host.WriteTree(name)
	if err != nil {
		return handle{}, err
	}
	r, w := io.Pipe()
	done := make(chan error, 1)
	go func() {
		err := tree.Decode(r, sink)
		r.CloseWithError(err)
		done <- errors.Join(err, sink.Close())
	}()
	return handle{Writer: w, Closer: closerFunc(func() error { return errors.Join(w.Close(), <-done) })}, nil
}

type closerFunc func() error

func (f closerFunc) Close() error { return f() }

func (f *files) use(h *handle, c call) (r reply, err error) {
	var n int
	buffer := f.buffer[:min(max(c.N, 0), maxData)]
	switch {
	case c.Op == opRead && h.Reader != nil:
		n, err = h.Read(buffer)
	case c.Op == opWrite && h.Writer != nil:
		_, err = h.Write(c.Data)
	case c.Op == opClose && h.Closer != nil:
		err, *h = h.Close(), handle{}
	case h.file == nil:
		err = fs.ErrInvalid
	case c.Op == opReadAt:
		n, err = h.file.ReadAt(buffer, c.Offset)
	default:
		return useFile(h.file, c)
	}
	return reply{Data: buffer[:n]}, err
}

func useFile(file host.File, c call) (r reply, err error) {
	switch fresh, isNew := file.(host.NewFile); {
	case c.Op == opWriteAt:
		_, err = file.WriteAt(c.Data, c.Offset)
	case c.Op == opSeek:
		r.N, err = file.Seek(c.Offset, int(c.N))
	case c.Op == opTruncate:
		err = file.Truncate(c.N)
	case c.Op == opSync:
		err = file.Sync()
	case c.Op == opKeep && isNew:
		err = fresh.Keep()
	case c.Op == opStat:
		var info fs.FileInfo
		if info, err = file.Stat(); err == nil {
			r.Stat = &stat{info.Name(), info.Size(), info.Mode(), info.ModTime().UTC()}
		}
	default:
		err = fs.ErrInvalid
	}
	return r, err
}
