package host

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/term"

	"github.com/librfs/librfs/internal/filekind"
	"github.com/librfs/librfs/internal/hostfs"
	"github.com/librfs/librfs/internal/tree"
)

// Local is the [Host] of this process.
type Local struct {
	stdin  io.Reader
	caller Caller
}

// NewLocal returns this process's host. Reading its input ends when ctx does.
func NewLocal(ctx context.Context) *Local {
	c := Caller{
		UID: uint32(os.Getuid()), GID: uint32(os.Getgid()), Umask: umask(), Zone: "Local", Width: 80,
		InTerminal: isTerminal(os.Stdin), OutTerminal: isTerminal(os.Stdout), ErrTerminal: isTerminal(os.Stderr),
	}
	c.Dir, _ = os.Getwd() // A command that needs it says so if it is empty.
	if zone, ok := os.LookupEnv("TZ"); ok {
		c.Zone = strings.TrimPrefix(zone, ":")
	}
	for _, f := range []*os.File{os.Stderr, os.Stdout} {
		if width, _, err := term.GetSize(int(f.Fd())); err == nil && width > 0 {
			c.Width = width
		}
	}
	c.Color = c.OutTerminal && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
	return &Local{interruptible{ctx, os.Stdin}, c}
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// interruptible gives up a read that is waiting when its context ends.
type interruptible struct {
	ctx context.Context
	r   io.Reader
}

func (i interruptible) Read(p []byte) (int, error) {
	if err := i.ctx.Err(); err != nil {
		return 0, err
	}
	var n int
	buffer, done := make([]byte, len(p)), make(chan error, 1)
	go func() {
		var err error
		n, err = i.r.Read(buffer)
		done <- err
	}()
	select {
	case err := <-done:
		return copy(p, buffer[:n]), err
	case <-i.ctx.Done():
		return 0, i.ctx.Err()
	}
}

// Caller implements [Host].
func (l *Local) Caller() Caller { return l.caller }

// Stdin implements [Host].
func (l *Local) Stdin() io.Reader { return l.stdin }

// Stdout implements [Host].
func (*Local) Stdout() io.Writer { return os.Stdout }

// Stderr implements [Host].
func (*Local) Stderr() io.Writer { return os.Stderr }

// OpenFile implements [Host].
func (*Local) OpenFile(name string, flag int) (File, error) {
	file, err := os.OpenFile(name, flag, 0o666)
	if err != nil {
		return nil, err
	}
	return file, nil
}

// Create implements [Host]. The file keeps the mode of the one it replaces. A
// device or a pipe is written directly.
func (*Local) Create(name string, mode fs.FileMode, kind filekind.Kind) (NewFile, error) {
	if err := CheckKind(name, kind.MayReplace); err != nil {
		return nil, err
	}
	stat, err := os.Stat(name)
	switch {
	case err != nil: // There is nothing to replace.
	case !stat.Mode().IsRegular():
		file, err := os.OpenFile(name, os.O_WRONLY, 0)
		if err != nil {
			return nil, err
		}
		return &newFile{File: file}, nil
	default:
		mode = stat.Mode().Perm()
		name, err = filepath.EvalSymlinks(name)
		if err != nil {
			return nil, err
		}
	}
	temporary := filepath.Join(filepath.Dir(name), ".librfs-"+rand.Text())
	file, err := os.OpenFile(temporary, os.O_RDWR|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return nil, &fs.PathError{Op: "create", Path: name, Err: errors.Unwrap(err)}
	}
	return &newFile{file, name}, nil
}

// CheckKind refuses a file or block device that is there, unless fits accepts its kind.
func CheckKind(name string, fits func(filekind.Kind) bool) error {
	stat, err := os.Stat(name)
	if err != nil || stat.Mode().Type() != fs.ModeDevice && (!stat.Mode().IsRegular() || stat.Size() == 0) {
		return nil //nolint:nilerr // There is nothing to lose, and opening it tells what is wrong.
	}
	var kind filekind.Kind
	file, err := os.Open(name)
	if err == nil {
		defer file.Close()
		kind, err = filekind.Of(file)
	}
	if err != nil {
		return fmt.Errorf("%s is not overwritten, because there is no telling what it holds: %w", name, err)
	}
	if !fits(kind) {
		return kind.Refusal(name)
	}
	return nil
}

// newFile is a [NewFile]. It is written under a temporary name beside its own.
type newFile struct {
	*os.File
	name string // to take at Keep; empty if there is none
}

func (f *newFile) Keep() error {
	if f.name == "" {
		return nil
	}
	if err := f.Sync(); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), f.name); err != nil {
		return err
	}
	f.name = ""
	return hostfs.SyncFolder(filepath.Dir(f.Name()))
}

func (f *newFile) Close() error {
	err := f.File.Close()
	if f.name != "" {
		f.name = ""
		err = errors.Join(err, os.Remove(f.Name()))
	}
	return err
}

// ReadDir implements [Host].
func (*Local) ReadDir(name string) (names []string, err error) {
	entries, err := os.ReadDir(name)
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names, err
}

// ReadTree implements [Host]. It reads nothing ahead: in the caller's own process a slow
// folder holds up no one else.
func (*Local) ReadTree(name string, _ func(int) error) (TreeSource, error) {
	_, err := os.Stat(name)
	return folder(name), err
}

type folder string

func (f folder) Scan(sink tree.Sink) error { return tree.Scan(string(f), sink) }

func (folder) Close() error { return nil }

// WriteTree implements [Host].
func (*Local) WriteTree(name string) (TreeSink, error) {
	exporter, err := tree.NewExporter(name)
	if err != nil {
		return nil, err
	}
	return exporter, nil
}
