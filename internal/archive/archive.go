// Package archive opens a file of mainframe libraries as an [fs.FS]. It is the
// one place that tells their formats apart, which it does by content.
//
// A VSE backup shows as package tape has it. In an XMIT file, on an MVS tape and
// on a disk, a library is a folder of members and a sequential data set is a
// file. Aliases are symbolic links. Files can be read at any offset, and by
// several goroutines at once.
package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/tape"
)

// ErrUnknown is wrapped by the error for a file that is no archive.
var ErrUnknown = errors.New("not an XMIT file, a tape or a disk image")

// A View says how records show as bytes.
type View int

const (
	// Readable shows text as lines of UTF-8, and other records back to back.
	Readable View = iota
	// Raw shows all records in EBCDIC, a variable one behind its descriptor word.
	Raw
	// Exact shows text as Readable does and the rest as Raw does, so that every
	// record can be had back.
	Exact
)

// A File is an open archive. ReadAt is used only if it is a regular file.
type File = tape.File

// Options say how an archive is read. The zero value shows text in code page 1047.
type Options struct {
	CodePage int
	View     View
	Zone     *time.Location // of the archive's dates; nil means the local one
	// OpenFile takes the place of [os.Open].
	OpenFile func(name string) (File, error)
	// Copy treats the file like a pipe: it is not read again after Open.
	Copy bool
	// VSEOnly refuses anything but a VSE backup.
	VSEOnly bool
	// Progress is told during Open how far it has read. A total of 0 is not known.
	Progress func(done, total int64)
	// Found is told once of each problem: during Open, or, since not everything is
	// read then, by the goroutine that comes upon it.
	Found func(*Problem)
}

// A Severity says how much a [Problem] matters.
type Severity int

const (
	// Remark is about something beside the archive, such as a zip file's README.
	Remark Severity = iota
	// Unread is about something of a kind that is not read.
	Unread
	// Damage is about something that is lost, or may be.
	Damage
)

// A Problem names something that an archive does not give.
type Problem struct {
	Path     string // in the FS; "." for the archive as a whole
	Severity Severity
	// Returned says that the call which came upon the problem fails with it too.
	Returned bool
	Err      error // which names the archive and the path, and is safe to print
}

// Concerns reports whether p is about name, something in it, or a folder above it.
func (p *Problem) Concerns(name string) bool {
	within := func(inner, outer string) bool { return outer == "." || strings.HasPrefix(inner+"/", outer+"/") }
	return within(p.Path, name) || within(name, p.Path)
}

// An Archive is an open archive.
type Archive struct {
	FS      fs.FS
	closers []io.Closer
}

// Open opens an archive, which may be inside a gzip or zip file. Several files
// must be the volumes of a VSE backup, in order.
//
// What cannot be read in place, being packed or in a pipe, is kept in a
// temporary file until Close.
func Open(ctx context.Context, opt Options, files ...string) (*Archive, error) {
	if opt.OpenFile == nil {
		opt.OpenFile = func(name string) (File, error) { return os.Open(name) }
	}
	if opt.Found == nil {
		opt.Found = func(*Problem) {}
	}
	if opt.Zone == nil {
		opt.Zone = time.Local
	}
	a := new(Archive)
	var err error
	if opt.VSEOnly || len(files) != 1 {
		err = a.openVSE(ctx, opt, files)
	} else {
		err = a.open(ctx, opt, files[0])
	}
	if err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

func (a *Archive) openVSE(ctx context.Context, opt Options, files []string) error {
	t, err := tape.Open(ctx, tape.Options{
		CodePage: opt.CodePage, Raw: opt.View == Raw, Zone: opt.Zone,
		Progress: opt.Progress, OpenFile: opt.OpenFile, Copy: opt.Copy,
	}, files...)
	if errors.Is(err, tape.ErrNoBackup) && !opt.VSEOnly && len(files) > 1 {
		return fmt.Errorf("%w; only a VSE backup can be given as several files", err)
	}
	if err != nil {
		return err
	}
	a.FS, a.closers = t, append(a.closers, t)
	for _, damage := range t.Damage() {
		opt.Found(&Problem{Path: ".", Severity: Damage, Err: damage})
	}
	return nil
}

func (a *Archive) open(ctx context.Context, opt Options, name string) error {
	page, err := codepage.Lookup(opt.CodePage)
	if err != nil {
		return err
	}
	file, err := opt.OpenFile(name)
	if err != nil {
		return err
	}
	u := &unpacker{ctx: ctx, progress: opt.Progress}
	a.closers = append(a.closers, file, &u.spool)
	stat, err := file.Stat()
	if err != nil {
		return err
	}
	fsys := &mvsFS{name: printable.String(name), page: page, view: opt.View, zone: opt.Zone, found: opt.Found}
	whole, err := u.take(file, stat, opt.Copy)
	if err == nil {
		err = u.open(whole, "", 0)
	}
	if err == nil && !u.vse && ctx.Err() == nil {
		fsys.build(u.volumes, stat.ModTime())
	}
	u.opened.Store(true)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", fsys.name, err)
	}
	for _, err := range u.problems {
		fsys.report(".", err, false)
	}
	if !u.vse {
		a.FS, a.closers = fsys, append(a.closers, fsys)
		return nil
	}
	for _, v := range u.volumes {
		fsys.report(".", inEntry(v.entry, dataset.NotRead("in one zip file with a VSE backup")), false)
	}
	opt.Copy = false
	opt.OpenFile = func(string) (File, error) {
		return sectionFile{io.NewSectionReader(whole, 0, whole.Size()), stat}, nil
	}
	return a.openVSE(ctx, opt, []string{name})
}

// Close releases the archive's files.
func (a *Archive) Close() (err error) {
	for _, c := range a.closers {
		err = errors.Join(err, c.Close())
	}
	return err
}

// A sectionFile makes a regular file of bytes that may have come from a pipe.
type sectionFile struct {
	*io.SectionReader
	original fs.FileInfo
}

func (f sectionFile) Stat() (fs.FileInfo, error) {
	return info{name: f.original.Name(), size: f.Size(), modified: f.original.ModTime()}, nil
}

func (sectionFile) Close() error { return nil }
