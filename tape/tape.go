package tape

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/tape/internal/layout"
)

// ErrNoBackup is wrapped by the error for a file that holds no LIBR backup.
// That error says what the file appears to be.
var ErrNoBackup = errors.New("not a VSE LIBR backup")

// ErrLimit is wrapped by the error for a tape that is too large to open.
var ErrLimit = errors.New("the tape is over a limit")

// Options say how a tape is read. The zero value shows text in code page 1047.
type Options struct {
	CodePage int
	// Raw makes every member binary, so that text shows as its EBCDIC records.
	Raw bool
	// Progress is called during Open with the bytes of the files read so far
	// and their sum, which is 0 if one of them is a pipe.
	Progress func(done, total int64)
	// Zone is that of the tape's dates; nil means the local one.
	Zone *time.Location
	// OpenFile takes the place of [os.Open].
	OpenFile func(name string) (File, error)
	// Copy treats every file like a pipe: it is not read again after Open.
	Copy bool
}

// A File is an open volume. ReadAt is used only if it is a regular file.
type File interface {
	fs.File
	io.ReaderAt
}

// A Tape is an open tape. It and all that it returns are safe for concurrent
// use, and must not be changed.
type Tape struct {
	page    *codepage.Page
	raw     bool
	zone    *time.Location
	backups []*Backup
	damage  []*Damage
	root    func() *directory // built at its first use
	blocks  *blockStore
	pieces  *lru.Cache[pieceKey, []byte]
}

// A Kind says what a BACKUP command named.
type Kind uint32

// The kinds of backup.
const (
	Libraries    = Kind(layout.OfLibraries)
	Sublibraries = Kind(layout.OfSublibraries)
	Members      = Kind(layout.OfMembers)
)

func (k Kind) String() string {
	switch k {
	case Libraries:
		return "libraries"
	case Sublibraries:
		return "sublibraries"
	}
	return "members"
}

// A Backup is the output of one BACKUP command.
type Backup struct {
	ID        string // may be empty, and may hold any character
	Kind      Kind
	Libraries []*Library
	// Start and End are the numbers of tapemarks before the backup's ID record,
	// and before the place for the next backup.
	Start, End int
	// Damaged says that the backup once held more than it offers, or may have.
	Damaged bool
}

// A Library is the part of a backup that came from one library. Its name, like
// those below it, is safe as an element of a path: a byte that is not a letter,
// a digit or one of $#@_- shows as % and its EBCDIC value.
type Library struct {
	Name         string
	Created      time.Time // zero unless the backup is of libraries
	Sublibraries []*Sublibrary
}

// A Sublibrary is the part of a backup that came from one sublibrary.
type Sublibrary struct {
	Name      string
	Created   time.Time // zero in a backup of members
	Immediate bool      // REUSE=IMMEDIATE
	Members   []*Member // those that are whole, in tape order
}

// Open indexes the tape whose volumes are the named files, in order. The tapes
// in a zip file count as volumes in the order of their names.
//
// Member data that cannot be read again in place, being in a gzip file, a zip
// file or a pipe, is kept in a temporary file until Close.
func Open(ctx context.Context, opt Options, files ...string) (*Tape, error) {
	if len(files) == 0 {
		return nil, errors.New("no tape file is named")
	}
	page, err := codepage.Lookup(opt.CodePage)
	if err != nil {
		return nil, err
	}
	t := &Tape{page: page, raw: opt.Raw, zone: cmp.Or(opt.Zone, time.Local)}
	t.blocks, t.pieces = newBlockStore(), newCache[pieceKey](cachedPieces)
	if err := t.index(ctx, opt, files); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

func (t *Tape) index(ctx context.Context, opt Options, files []string) error {
	meter := &meter{ctx: ctx, report: opt.Progress}
	var sources []*source
	for _, name := range files {
		src, err := openSource(name, opt, meter)
		if err != nil {
			return err
		}
		t.blocks.files = append(t.blocks.files, src.file)
		sources = append(sources, src)
	}
	s := newScanner(t)
	for _, src := range sources {
		if err := src.eachVolume(func(v *volume) error { return s.scan(ctx, v) }); err != nil {
			return fmt.Errorf("%s: %w", src.name, err)
		}
	}
	if err := s.finish(); err != nil {
		return fmt.Errorf("%s: %w", sources[0].name, err)
	}
	meter.finish()
	written := sources[0].modified
	t.root = sync.OnceValue(func() *directory { return buildTree(t.backups, written) })
	return t.blocks.flush()
}

// Backups returns the backups in tape order. There is at least one.
func (t *Tape) Backups() []*Backup { return t.backups }

// Damage returns the first 100 faults of the tape, in order.
func (t *Tape) Damage() []*Damage { return t.damage }

// Close releases the tape's files.
func (t *Tape) Close() error { return t.blocks.close() }

// A Damage is a fault in a tape.
type Damage struct {
	File   string
	Offset int64   // of the block at fault, counted after gzip or zip is undone
	Backup *Backup // nil for a fault between backups
	// Lost is the first member lost, as LIBRARY.SUBLIBRARY.MEMBER.TYPE. If its
	// name is lost with it, After names the last whole member before the fault.
	Lost, After string
	Err         error
}

func (d *Damage) Error() string {
	text := fmt.Sprintf("%s: offset %d: %v", d.File, d.Offset, d.Err)
	switch {
	case d.Lost != "":
		return text + "; the first member lost is " + d.Lost
	case d.After != "":
		return text + "; the first member lost, if any, is the one after " + d.After
	}
	return text
}

func (d *Damage) Unwrap() error { return d.Err }
