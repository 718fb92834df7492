package ops

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/tree"
)

const (
	// OriginAttr holds the [archive.Origin] of a member or sublibrary that came from MVS.
	OriginAttr = core.OwnAttrPrefix + archive.OriginAttrName

	cardsAttr     = core.OwnAttrPrefix + cards.AttrName
	tapeEntryAttr = core.OwnAttrPrefix + "tape"

	// sequentialFolder takes sequential data sets, since a library has no members of
	// its own. It is too long to be the name of a data set.
	sequentialFolder = "SEQUENTIAL"
)

var errNothingToImport = errors.New("the archive has no data sets, or none that can be read")

// ImportedArchive is what [ImportArchive] added.
type ImportedArchive struct {
	Imported
	Folders []Path   // that were filled
	Notes   []string // on what was left out or is not as expected
}

// ImportArchive copies the libraries of an archive into the store, in one transaction,
// with their record formats and statistics. fsys must have the view [archive.Exact].
// Members that it cannot give are left out, as it has told of them.
//
// If to is a library, each library of the archive becomes a sublibrary of it. If to
// is deeper, a lone library's members go straight into it.
func ImportArchive(
	ctx context.Context, store *catalog.Store, c Caller, fsys fs.FS, to Path, progress Progress,
) (ImportedArchive, error) {
	var im archiveImporter
	err := to.Changeable()
	if err == nil {
		err = c.UpdateOrCreate(ctx, store, to.Library, func(tx *core.Tx) error {
			im = archiveImporter{
				tx: tx, caller: c, fsys: fsys, library: to.Library, meter: meter{ctx: ctx, progress: progress},
			}
			return im.all(to.Within)
		})
	}
	if err != nil {
		return ImportedArchive{}, unfinished("imported into", to, err)
	}
	im.result.Bytes = im.meter.bytes
	return im.result, nil
}

type archiveImporter struct {
	tx      *core.Tx
	caller  Caller
	fsys    fs.FS
	library string
	meter   meter
	result  ImportedArchive
}

// all imports the archive without the folders that hold just one other, such as
// the library of a VSE backup.
func (im *archiveImporter) all(to string) error {
	for from := "."; ; {
		entries, err := fs.ReadDir(im.fsys, from)
		if err != nil {
			return err
		}
		withMessage := len(entries) == 2 && im.isMessage(from, entries[0]) != im.isMessage(from, entries[1])
		folders, files := splitFolders(entries)
		if len(folders) != 1 || len(files) > 0 && (!withMessage || to == ".") {
			return im.top(from, to)
		}
		if withMessage {
			im.note("%s is left out, as it is no member; importing into a library keeps it",
				path.Join(from, files[0].Name()))
		}
		from = path.Join(from, folders[0].Name())
	}
}

func (im *archiveImporter) isMessage(dir string, e fs.DirEntry) bool {
	if e.Name() != archive.MessageName {
		return false
	}
	_, details, err := im.describe(path.Join(dir, e.Name()))
	return err == nil && details.Message
}

func splitFolders(entries []fs.DirEntry) (folders, files []fs.DirEntry) {
	for _, e := range entries {
		if e.IsDir() {
			folders = append(folders, e)
		} else {
			files = append(files, e)
		}
	}
	return folders, files
}

func (im *archiveImporter) top(from, to string) error {
	if err := im.folder(from, to); err != nil {
		return err
	}
	if len(im.result.Folders) == 0 {
		return errNothingToImport
	}
	return nil
}

func (im *archiveImporter) note(format string, args ...any) {
	im.result.Notes = append(im.result.Notes, fmt.Sprintf(format, args...))
}

func (im *archiveImporter) describe(name string) (fs.FileInfo, archive.Details, error) {
	stat, err := fs.Lstat(im.fsys, name)
	if err != nil {
		return nil, archive.Details{}, err
	}
	details, err := archive.Describe(stat)
	return stat, details, err
}

// folder copies what the archive's folder from holds into the directory to.
func (im *archiveImporter) folder(from, to string) error {
	entries, err := fs.ReadDir(im.fsys, from)
	if err != nil {
		return err
	}
	folders, files := splitFolders(entries)
	for _, e := range folders {
		if err := im.folder(path.Join(from, e.Name()), path.Join(to, e.Name())); err != nil {
			return err
		}
	}
	if len(files) == 0 && (len(folders) > 0 || from == ".") {
		return nil
	}
	if to == "." && (len(folders) > 0 || from == ".") {
		to = sequentialFolder
	} else if to == "." {
		to = path.Base(from)
	}
	return im.members(from, files, to)
}

func (im *archiveImporter) members(from string, files []fs.DirEntry, to string) error {
	importer, err := tree.NewImporter(im.tx, to, im.caller.NewDirectory())
	if err != nil {
		return err
	}
	if err := im.keepOrigin(from, to); err != nil {
		return err
	}
	sink := tree.Watch(importer, im.meter.step)
	for _, e := range files {
		if err := im.member(path.Join(from, e.Name()), sink); err != nil {
			return err
		}
	}
	im.result.Members += importer.Members
	im.result.Folders = append(im.result.Folders, Path{im.library, to})
	return nil
}

// keepOrigin gives a directory the name and format of the library that fills it, unless
// it has members that came with another format.
func (im *archiveImporter) keepOrigin(from, to string) error {
	_, details, err := im.describe(from)
	if err != nil || details.Origin == nil {
		return err
	}
	dir, err := im.tx.Resolve(to)
	if err != nil {
		return err
	}
	had, _ := originOf(im.tx, dir.ID) // One that is malformed is replaced.
	if f := details.Origin.Format; had != nil && dir.Size > 0 && !had.Format.SameRecords(f) {
		im.note("%s is %v %d, and %s stays %v %d for transmit", from, f.RECFM, f.LRECL,
			Path{im.library, to}, had.Format.RECFM, had.Format.LRECL)
		return nil
	}
	return im.tx.SetAttr(dir.ID, OriginAttr, []byte(details.Origin.String()))
}

// copyOrigin gives the directory to, unless it has one, the origin of from in fsys.
func copyOrigin(tx *core.Tx, to string, fsys fs.FS, from string) error {
	attrs, err := tree.Attrs(fsys, from)
	if err != nil || attrs[OriginAttr] == nil {
		return err
	}
	dir, err := tx.Resolve(to)
	if err != nil {
		return err
	}
	if _, err := tx.Attr(dir.ID, OriginAttr); !errors.Is(err, core.ErrNoAttr) {
		return err
	}
	return tx.SetAttr(dir.ID, OriginAttr, attrs[OriginAttr])
}

func (im *archiveImporter) member(name string, sink tree.Sink) error {
	if _, err := fs.Stat(im.fsys, name); err != nil {
		return im.meter.step(0) // It is damaged, or the alias of a member that is.
	}
	stat, details, err := im.describe(name)
	if err != nil {
		return err
	}
	item := &tree.Item{
		Info: core.Info{
			Name: stat.Name(), Mode: 0o666 &^ im.caller.Umask, UID: im.caller.UID, GID: im.caller.GID,
			Created: cmp.Or(details.Created, stat.ModTime()), Modified: stat.ModTime(),
		},
		Attrs: map[string][]byte{},
	}
	if details.Origin != nil {
		item.Attrs[OriginAttr] = []byte(details.Origin.String())
	}
	if details.TapeEntry != nil {
		item.Attrs[tapeEntryAttr] = details.TapeEntry
	}
	if details.Packed {
		im.note("%s is in ISPF's packed form, and is kept as its bytes", name)
	}
	var contents io.Reader
	if stat.Mode().Type() == fs.ModeSymlink {
		item.Info.Mode = stat.Mode()
		item.Target, err = fs.ReadLink(im.fsys, name)
	} else {
		item.Attrs[cardsAttr] = []byte(details.Attrs.String())
		var file fs.File
		if file, err = im.fsys.Open(name); err == nil {
			defer file.Close()
			contents = file
		}
	}
	if err != nil {
		return err
	}
	return sink.Add(item, contents)
}
