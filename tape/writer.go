package tape

import (
	"cmp"
	"errors"
	"io"
	"time"

	"github.com/librfs/librfs/internal/aws"
	"github.com/librfs/librfs/tape/internal/layout"
)

// A Writer writes backups as an AWS tape. Call BeginBackup, then BeginLibrary
// for each library, BeginSublibrary for each of its sublibraries and
// WriteMember for each of their members, and at last Close. VSE writes members
// by type and then name, in EBCDIC order.
//
// Any error but an [UnfitError] spoils the tape, and Close returns it again.
type Writer struct {
	out   *aws.Writer
	err   error
	marks int // before the first block written
	next  int // the tapemarks before the place for another backup

	label  layout.FileLabel // ID is empty in an unlabelled backup
	serial string

	kind                Kind // zero outside a backup
	library, sublibrary string
	sequence            uint32
	block               []byte
	data                int // where the open MemberData item starts in block, or 0

	encoder encoder
	stored  []byte
	kept    keptRecords
}

// NewWriter returns a Writer of a new tape. Close does not close w.
func NewWriter(w io.Writer) *Writer {
	return &Writer{out: aws.NewWriter(w), block: make([]byte, layout.BlockHeaderSize, layout.MaxBlock)}
}

// BackupOptions describe a backup to be written.
type BackupOptions struct {
	Kind     Kind
	ID       string // up to 16 characters
	Operands int    // the number of names in the BACKUP command; zero means 1
	// Label, of up to 17 characters, asks for standard labels with that file ID.
	// Serial, of up to 6, names a tape that has no volume label yet.
	Label, Serial string
	// Header is the cards of the tape's header file, as text in CodePage, or
	// with Binary as their bytes.
	Header   io.ReadSeeker
	CodePage int
	Binary   bool
}

// BeginBackup ends the backup before, if any, and starts another.
func (w *Writer) BeginBackup(opt BackupOptions) error {
	if opt.Kind != Libraries && opt.Kind != Sublibraries && opt.Kind != Members {
		return w.fail(errors.New("the backup's kind is not set"))
	}
	err := cmp.Or(
		checkText("ID", opt.ID, layout.IDSize),
		checkText("file ID", opt.Label, layout.FileIDSize),
		checkText("volume serial", opt.Serial, layout.SerialSize),
		w.headerCards(opt, func([]byte) {}))
	if err != nil {
		return w.fail(err)
	}
	w.endBackup()
	w.label = layout.FileLabel{ID: opt.Label, Number: w.label.Number + 1, Created: time.Now()}
	if opt.Label != "" {
		w.serial = cmp.Or(w.serial, opt.Serial, "LIBRFS")
		w.label.Serial = w.serial
		if w.marks+w.out.Marks() == 0 {
			w.out.Block(layout.VolumeLabel(w.serial))
		}
		w.out.Block(w.label.Label("HDR1"))
		w.out.Mark()
	}
	if err := w.headerCards(opt, w.put); err != nil {
		return w.spoil(err)
	}
	w.out.Mark()
	w.put(layout.IDBlock(opt.ID, max(opt.Operands, 1)))
	w.out.Mark()
	w.kind, w.sequence = opt.Kind, 1
	w.block = append(w.block, layout.NewItem(layout.Tag(opt.Kind), 12)...)
	w.flush(layout.FileHeader)
	return w.fail(nil)
}

func (w *Writer) headerCards(opt BackupOptions, emit func(card []byte)) error {
	if opt.Header == nil {
		return nil
	}
	if err := w.encoder.configure(Header{CodePage: opt.CodePage, Binary: opt.Binary}); err != nil {
		return err
	}
	return w.eachRecord(opt.Header, emit)
}

// LibraryOptions describe a library to be written. Only a backup of libraries
// records more than the name.
type LibraryOptions struct {
	Name         string
	Created      time.Time
	Sublibraries int
	Bytes        int64 // of all its content, from which VSE estimates space
}

// BeginLibrary starts the sublibraries of a library.
func (w *Writer) BeginLibrary(opt LibraryOptions) error {
	if w.kind == 0 {
		return w.fail(errors.New("BeginLibrary outside a backup"))
	}
	w.endSublibrary()
	w.library = ""
	if err := cmp.Or(checkName("library name", opt.Name, layout.LibraryNameSize), CheckTime(opt.Created)); err != nil {
		return w.fail(err)
	}
	w.library = opt.Name
	if w.kind == Libraries {
		w.block = append(w.block, layout.Library{
			Name: opt.Name, Created: opt.Created, Sublibraries: opt.Sublibraries,
			Blocks: layout.LibraryBlocks(opt.Bytes),
		}.Item()...)
		w.flush(layout.Data)
	}
	return w.fail(nil)
}

// SublibraryOptions describe a sublibrary to be written. A backup of members
// records only the name.
type SublibraryOptions struct {
	Name      string
	Created   time.Time
	Immediate bool
	Members   int   // an estimate will do
	Bytes     int64 // of all its content, from which VSE estimates space
}

// BeginSublibrary starts the members of a sublibrary.
func (w *Writer) BeginSublibrary(opt SublibraryOptions) error {
	if w.library == "" {
		return w.fail(errors.New("BeginSublibrary outside a library"))
	}
	w.endSublibrary()
	if err := cmp.Or(checkName("sublibrary name", opt.Name, layout.NameSize), CheckTime(opt.Created)); err != nil {
		return w.fail(err)
	}
	w.sublibrary = opt.Name
	if w.kind != Members {
		w.block = append(w.block, layout.Sublibrary{
			Library: w.library, Name: opt.Name, Created: opt.Created, Immediate: opt.Immediate,
			Members: opt.Members, Blocks: layout.LibraryBlocks(opt.Bytes) + int64(opt.Members),
		}.Item()...)
	}
	return w.fail(nil)
}

func (w *Writer) endSublibrary() {
	if w.sublibrary == "" {
		return
	}
	end := layout.SublibraryEnd()
	w.reserve(len(end))
	w.block = append(w.block, end...)
	w.flush(layout.Data)
	w.sublibrary = ""
}

func (w *Writer) endBackup() {
	if w.kind == 0 {
		return
	}
	w.endSublibrary()
	w.block = append(w.block, layout.NewItem(layout.EndOfBackup, layout.ItemHeaderSize)...)
	w.flush(layout.Data)
	for range layout.DummyBlocks {
		w.put(layout.EmptyBlock(layout.Dummy, 0))
	}
	w.out.Mark()
	if w.label.ID != "" {
		w.out.Block(w.label.Label("EOF1"))
		w.out.Mark()
	}
	w.kind, w.library = 0, ""
}

// Close ends the tape.
func (w *Writer) Close() error {
	if errors.Is(w.err, errClosed) {
		return w.err
	}
	w.endBackup()
	w.next = w.marks + w.out.Marks()
	w.out.Mark()
	w.out.Block(layout.EmptyBlock(layout.EndOfTape, 1))
	w.out.Mark()
	w.out.Mark()
	err := w.fail(w.out.Flush())
	w.err = errClosed
	return err
}

var errClosed = errors.New("the tape is closed")

// Position returns, after Close, the position at which [Append] adds a backup
// to those written.
func (w *Writer) Position() int { return w.next }

// fail returns the error for a call that met err, which may be nil.
func (w *Writer) fail(err error) error {
	if _, ok := errors.AsType[*UnfitError](err); ok && w.err == nil {
		return err
	}
	w.err = cmp.Or(w.err, err, w.out.Err())
	return w.err
}

// spoil is fail for an error met after part of an object was written.
func (w *Writer) spoil(err error) error {
	if _, ok := errors.AsType[*UnfitError](err); ok {
		err = errChanged
	}
	return w.fail(err)
}

var errChanged = errors.New("the content changed while it was written")

// put writes a block that the labels count.
func (w *Writer) put(block []byte) {
	w.out.Block(block)
	w.label.Blocks++
}

// reserve starts a new block unless this one has room for n more bytes.
func (w *Writer) reserve(n int) {
	if len(w.block)+n > layout.MaxBlock {
		w.flush(layout.Data)
	}
}

func (w *Writer) flush(tag layout.Tag) {
	w.endData()
	w.put(layout.SealBlock(w.block, tag, w.sequence))
	w.block = w.block[:layout.BlockHeaderSize]
	w.sequence++
}
