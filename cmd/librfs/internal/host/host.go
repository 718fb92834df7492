// Package host gives a command the terminal, the files and the identity of the
// user who gave it. A command reaches these only through a [Host], so it
// works the same in their own process and inside a mount.
package host

import (
	"io"
	"io/fs"

	"github.com/librfs/librfs/internal/filekind"
	"github.com/librfs/librfs/internal/tree"
)

// Caller describes who gave a command, and from where.
type Caller struct {
	UID, GID uint32
	Umask    fs.FileMode
	Dir      string // the working directory
	Zone     string // a name for time.LoadLocation

	// Which of the standard streams are terminals.
	InTerminal, OutTerminal, ErrTerminal bool

	Width int // of the terminal, or 80
	Color bool

	// AWS is the caller's AWS_* variables, for a command that reaches S3. It holds keys.
	AWS map[string]string
}

// File is an open file of the caller.
type File interface {
	io.ReadWriteSeeker
	io.ReaderAt
	io.WriterAt
	io.Closer
	Stat() (fs.FileInfo, error)
	Truncate(size int64) error
	Sync() error
}

// NewFile is a file that gets its name, whole and on disk, at Keep. Closing it
// without Keep leaves no trace.
type NewFile interface {
	File
	Keep() error
}

// TreeSource is a tree that can be scanned, more than once and without stalling a
// mount.
type TreeSource interface {
	Scan(tree.Sink) error
	io.Closer
}

// TreeSink is a folder that is being filled.
type TreeSink = tree.SinkCloser

// Host gives a command the caller's streams and files. Any call may stall for as
// long as the caller does, so none may be made inside a write transaction.
type Host interface {
	Caller() Caller
	Stdin() io.Reader
	Stdout() io.Writer
	Stderr() io.Writer

	// OpenFile is [os.OpenFile], with mode 0666 before the umask.
	OpenFile(name string, flag int) (File, error)

	// Create starts a file of a kind, which will take the place of any called name if
	// [filekind.Kind.MayReplace] allows that. A new one gets mode, less the umask.
	Create(name string, mode fs.FileMode, kind filekind.Kind) (NewFile, error)

	// ReadDir returns the sorted names in a folder.
	ReadDir(name string) ([]string, error)

	// ReadTree prepares to scan the tree at name, as [tree.Scan] finds it. Inside a
	// mount it first fetches the whole tree, and tells step of the bytes.
	ReadTree(name string, step func(bytes int) error) (TreeSource, error)

	// WriteTree returns a [tree.Exporter] on a folder.
	WriteTree(name string) (TreeSink, error)
}
