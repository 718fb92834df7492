package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/tape"
)

// The exit statuses of a command that did all that it could. They are LIBR's
// return codes for a warning and for an error.
const (
	someUnread = exitStatus(4) // a copy lacks something of a kind that is not read
	someLost   = exitStatus(8) // something is damaged, or could not be written
)

// standardInput names it as the file of an archive.
const standardInput = "-"

// archiveFlags make a command read an archive instead of the store.
type archiveFlags struct {
	files    []string
	vseOnly  bool
	codePage codePageFlag
	raw      bool
}

// add gives command the flags. They exclude the flags named by others.
func (f *archiveFlags) add(command *cobra.Command, others ...string) {
	flags := command.Flags()
	f.codePage = codepage.DefaultNumber
	flags.StringArrayVar(&f.files, "archive", nil, "read the XMIT file, tape or disk image in `FILE` "+
		"(also in gzip or zip; - is standard input) instead of the store")
	flags.StringArrayVar(&f.files, "tape", nil, "like --archive, for a VSE backup tape in `FILE` alone; "+
		"repeat either for its further volumes")
	flags.Var(&f.codePage, "codepage", "with --archive, the EBCDIC code page `N` of the text")
	flags.BoolVar(&f.raw, "raw", false, "with --archive, show the EBCDIC records")
	command.MarkFlagsMutuallyExclusive(append(others, "archive", "tape")...)
	command.PreRunE = func(*cobra.Command, []string) error {
		f.vseOnly = flags.Changed("tape")
		if f.files == nil && (flags.Changed("codepage") || f.raw) {
			return errors.New("--codepage and --raw need --tape or --archive: " +
				"the members of a library are never recoded")
		}
		return nil
	}
}

// open opens the archive. found is told of its problems.
func (f *archiveFlags) open(e *env, found func(*archive.Problem)) (*archive.Archive, error) {
	options := archive.Options{
		CodePage: int(f.codePage), VSEOnly: f.vseOnly,
		Found: found, OpenFile: e.openArchiveFile,
	}
	if f.raw {
		options.View = archive.Raw
	}
	a, err := e.openArchive(options, f.files...)
	if f.vseOnly && errors.Is(err, tape.ErrNoBackup) {
		err = fmt.Errorf("%w\n--archive also opens MVS tapes, XMIT files and disk images", err)
	}
	return a, err
}

// openArchive opens files of the caller, with a progress bar.
func (e *env) openArchive(options archive.Options, files ...string) (*archive.Archive, error) {
	label := "reading the archive"
	if options.VSEOnly {
		label = "reading the tape"
	}
	bar := e.progress(label)
	defer bar.close()
	options.Zone, options.Progress = e.location(), bar.set
	return archive.Open(e.ctx, options, files...)
}

// openArchiveFile opens a file of the caller, or their standard input.
func (e *env) openArchiveFile(name string) (archive.File, error) {
	if name != standardInput {
		return e.OpenFile(name, os.O_RDONLY)
	}
	if e.Caller().InTerminal {
		return nil, errors.New("standard input is a terminal; pipe the archive in, or name its file")
	}
	return pipedFile{Reader: e.Stdin()}, nil
}

// read runs fn on the archive, and then tells of its problems at the paths that fn
// opened. unread is the result if some of those are of a kind that is not read.
func (f *archiveFlags) read(e *env, unread error, fn func(opener) error) error {
	var found archiveProblems
	a, err := f.open(e, found.add)
	if err != nil {
		return err
	}
	defer a.Close()
	var opened []string
	err = fn(func(arg string, fn func(source) error) error {
		within := pathInArchive(a.FS, arg)
		opened = append(opened, within)
		if _, err := fs.Lstat(a.FS, within); errors.Is(err, fs.ErrNotExist) {
			return f.missing(within)
		} else if err != nil && found.names(within) {
			return exitStatus(1)
		}
		return fn(source{ops.Path{Within: within}, a.FS})
	})
	elsewhere := func(p *archive.Problem) bool { return !slices.ContainsFunc(opened, p.Concerns) }
	return slices.DeleteFunc(found, elsewhere).result(e, unread, err)
}

// pathInArchive returns the path that arg stands for. One that does not exist may be
// written as on MVS: in lower case, or as DATA.SET(MEMBER).
func pathInArchive(fsys fs.FS, arg string) string {
	clean := func(name string) string { return path.Join(".", path.Clean("/"+name)) }
	asOnMVS := strings.NewReplacer("(", "/", ")", "", "'", "").Replace(strings.ToUpper(arg))
	for _, name := range []string{clean(arg), clean(asOnMVS)} {
		if _, err := fs.Lstat(fsys, name); !errors.Is(err, fs.ErrNotExist) {
			return name
		}
	}
	return clean(arg)
}

func (f *archiveFlags) missing(name string) error {
	if f.vseOnly {
		return errors.New("the tape has no " + name + "; 'librfs ls --tape' lists what it has")
	}
	return errors.New("the archive has no " + name + "; 'librfs ls --archive' lists what it has")
}

// archiveProblems collects those of an archive, to be told when the work is done.
type archiveProblems []*archive.Problem

func (all *archiveProblems) add(p *archive.Problem) { *all = append(*all, p) }

// names reports whether a problem that is still to be told is about name itself.
func (all archiveProblems) names(name string) bool {
	return slices.ContainsFunc(all, func(p *archive.Problem) bool { return p.Path == name && !p.Returned })
}

// result tells of the problems, and returns what a command that ended with err does.
func (all archiveProblems) result(e *env, unread, err error) error {
	worst := archive.Remark
	for _, p := range all {
		worst = max(worst, p.Severity)
		if !p.Returned {
			e.complain(p.Err)
		}
	}
	partial := errors.As(err, new(partialError))
	status := map[archive.Severity]error{archive.Unread: unread, archive.Damage: someLost}[worst]
	if status == nil || err != nil && !partial && !errors.Is(err, exitStatus(1)) {
		return err
	}
	if partial {
		e.complain(err)
	}
	return status
}

// A partialError ends a command that did all the rest of its work.
type partialError struct{ error }

// A pipedFile is a stream in the place of a file.
type pipedFile struct {
	io.Reader
	io.ReaderAt // is nil, since only a regular file is read so
}

func (pipedFile) Stat() (fs.FileInfo, error) { return pipeInfo{time.Now()}, nil }
func (pipedFile) Close() error               { return nil }

type pipeInfo struct{ opened time.Time }

func (pipeInfo) Name() string         { return standardInput }
func (pipeInfo) Size() int64          { return 0 }
func (pipeInfo) Mode() fs.FileMode    { return fs.ModeNamedPipe }
func (i pipeInfo) ModTime() time.Time { return i.opened }
func (pipeInfo) IsDir() bool          { return false }
func (pipeInfo) Sys() any             { return nil }
