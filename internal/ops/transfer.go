package ops

import (
	"cmp"
	"context"
	"io/fs"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/tree"
)

// Imported is what [Import] added.
type Imported struct{ Members, Bytes int64 }

// Import copies a tree into the directory to, in one transaction. Whatever is missing
// of that is defined, and members of the same names are replaced.
//
// scan gives the tree to a sink, as [tree.Scan] does. It runs inside the transaction,
// and again if the library had to make room.
func Import(
	ctx context.Context, store *catalog.Store, c Caller, scan func(tree.Sink) error, to Path, progress Progress,
) (Imported, error) {
	var result Imported
	err := c.UpdateOrCreate(ctx, store, to.Library, func(tx *core.Tx) error {
		importer, err := tree.NewImporter(tx, to.Within, c.NewDirectory())
		if err != nil {
			return err
		}
		m := meter{ctx: ctx, progress: progress}
		err = tree.CompressAhead(importer, func(sink tree.Sink) error { return scan(tree.Watch(sink, m.step)) })
		result = Imported{importer.Members, m.bytes}
		return err
	})
	if err != nil {
		return Imported{}, unfinished("imported into", to, err)
	}
	return result, nil
}

// ExportOptions say where an export goes, and who is told how it fares.
type ExportOptions struct {
	// Open starts the target, such as a [tree.Exporter]. It is called only if the
	// source exists, and Export closes what it returns.
	Open func() (tree.SinkCloser, error)

	// Unreadable, if set, is told of each part that is left out.
	Unreadable func(error)

	Progress Progress
}

// Export copies the member from, or what the directory from holds, out of fsys: one
// state of a library, or a tape. It saves all that can be read, and returns the number
// of parts that could not.
func Export(ctx context.Context, fsys fs.FS, from Path, options ExportOptions) (unreadable int64, err error) {
	if _, err := fs.Lstat(fsys, from.Within); err != nil {
		return 0, from.WrapFS(from.Within, err)
	}
	sink, err := options.Open()
	if err != nil {
		return 0, err
	}
	reader := tree.Reader{FS: fsys, Unreadable: func(name string, err error) {
		unreadable++
		if options.Unreadable != nil {
			options.Unreadable(from.WrapFS(name, err))
		}
	}}
	m := meter{ctx: ctx, progress: options.Progress}
	err = reader.Read(from.Within, tree.Watch(sink, m.step))
	closeErr := sink.Close()
	return unreadable, cmp.Or(err, closeErr)
}
