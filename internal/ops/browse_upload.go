package ops

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/tree"
)

// Upload gathers files that arrive slowly, so that one short transaction can store them all.
// They wait in a temporary file beside the libraries.
type Upload struct {
	store *catalog.Store
	spool *os.File
	size  int64
	files []spooledFile
	names map[string]bool
}

type spooledFile struct {
	name         string
	offset, size int64
}

// NewUpload starts an upload, which must be closed.
func NewUpload(store *catalog.Store) (*Upload, error) {
	// The store removes files of this name that a crash has left.
	spool, err := os.CreateTemp(store.Dir(), ".unfinished-")
	if err != nil {
		return nil, err
	}
	return &Upload{store: store, spool: spool, names: map[string]bool{}}, nil
}

// Close removes the temporary file.
func (u *Upload) Close() error { return errors.Join(u.spool.Close(), os.Remove(u.spool.Name())) }

// Len returns the number of files so far.
func (u *Upload) Len() int { return len(u.files) }

// Add takes a file. Its name may have folders before it, each with a slash.
func (u *Upload) Add(name string, contents io.Reader) error {
	if name == "." || !fs.ValidPath(strings.ToValidUTF8(name, "?")) || strings.Count(name, "/") > tree.MaxDepth {
		return fmt.Errorf("%w: %q is not a name for a member", fs.ErrInvalid, name)
	}
	if u.names[name] {
		return fmt.Errorf("%w: two of the files are called %s", fs.ErrInvalid, name)
	}
	size, err := io.Copy(u.spool, contents)
	if err != nil {
		return err
	}
	u.names[name] = true
	u.files = append(u.files, spooledFile{name, u.size, size})
	u.size += size
	return nil
}

// Uploaded is what [Upload.Save] did.
type Uploaded struct{ Added, Replaced int }

// Save stores the files in the directory to, all or none, and defines whatever is missing
// of that. A member that is there already gets a new version, and keeps its mode and owner.
func (u *Upload) Save(ctx context.Context, c Caller, to Path) (result Uploaded, err error) {
	if to.Library == "" {
		return result, fmt.Errorf("%w: name a library and a sublibrary, as in PROD/PAYROLL", fs.ErrInvalid)
	}
	if err := to.Changeable(); err != nil {
		return result, err
	}
	err = c.UpdateOrCreate(ctx, u.store, to.Library, func(tx *core.Tx) error {
		result = Uploaded{}
		for _, file := range u.files {
			contents := Interruptible(ctx, io.NewSectionReader(u.spool, file.offset, file.size))
			replaced, err := saveUploaded(tx, c, path.Join(to.Within, file.name), contents)
			switch {
			case err != nil:
				return err
			case replaced:
				result.Replaced++
			default:
				result.Added++
			}
		}
		return nil
	})
	if err != nil {
		return Uploaded{}, unfinished("stored in", to, err)
	}
	return result, nil
}

func saveUploaded(tx *core.Tx, c Caller, name string, contents io.Reader) (replaced bool, err error) {
	importer, err := tree.NewImporter(tx, path.Dir(name), c.NewDirectory())
	if err != nil {
		return false, err
	}
	info := core.Info{Name: path.Base(name), Mode: 0o666 &^ c.Umask, UID: c.UID, GID: c.GID}
	old, err := tx.Resolve(name)
	replaced = err == nil
	if replaced && old.Mode.IsRegular() {
		info.Mode, info.UID, info.GID, info.Created = old.Mode.Perm(), old.UID, old.GID, old.Created
	}
	return replaced, importer.Add(&tree.Item{Info: info}, contents)
}
