package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/tree"
)

type copier struct {
	*env
	history  bool
	from, to place
	into     bool // DST was written as a directory

	source  *core.Tx // the state that from lies in
	within  string   // from, in that
	members int64
}

func copyCommand(e *env) *cobra.Command {
	c := &copier{env: e}
	command := &cobra.Command{
		Use:   "copy PATH PATH",
		Short: "Copy a member, directory or library, with its history if asked",
		Long: `Copy the first PATH to the second, in one transaction, within a library or between
two. Of a directory or library the contents are copied, whatever is missing of the
target is defined, and members of the same names are replaced. A member goes into
the target if that is a sublibrary, a folder or ends in a slash.

Attributes go along, and locks and holds do not. A library that is copied to a new
one takes its settings along. The source may lie in a checkpoint.`,
		Example: `  librfs copy PROD/PAYROLL/TAX.A TEST/PAYROLL
  librfs copy --history PROD ARCHIVE
  librfs copy PROD/.checkpoints/FRIDAY/PAYROLL PROD/FRIDAY`,
		Args: cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			c.from, c.to, c.into = parsePlace(args[0]), parsePlace(args[1]), strings.HasSuffix(args[1], "/")
			if err := c.to.changeable(); err != nil {
				return err
			} else if c.to.library == "" {
				return errors.New("the target starts with a library, as in TEST/PAYROLL")
			}
			return e.withStore(writes, func(store *catalog.Store) error {
				if err := c.from.view(store, func(tx *core.Tx) error { return c.run(store, tx) }); err != nil {
					return err
				}
				return e.say("copied %s from %s to %s", count(c.members, "member", "members"), c.from, c.to)
			})
		},
	}
	command.Flags().BoolVar(&c.history, "history", false, "take along old versions, deleted members, comments and secondary names")
	return command
}

func (c *copier) run(store *catalog.Store, tx *core.Tx) (err error) {
	if c.source, c.within, err = c.from.state(tx); err != nil {
		return err
	} else if c.history && (place{within: c.within}).changeable() != nil {
		return fmt.Errorf("%s has no history of its own; name the member, or leave out --history", c.from)
	}
	stat, err := fs.Lstat(c.source.FS(), c.within)
	if h, _ := c.source.History(c.within); err != nil && !h.Deleted.IsZero() {
		return fmt.Errorf("%s is deleted; revert it first, or copy its directory with --history", c.from)
	} else if err != nil {
		return c.from.explain(c.from.within, err)
	}
	_, err = store.Library(c.to.library)
	withSettings := errors.Is(err, fs.ErrNotExist) && c.within == "." && c.to.within == "."
	bar := c.progress("copying")
	defer bar.close()
	err = updateOrCreate(store, c.to, c.owner(), func(tx *core.Tx) error {
		tx.As(c.Caller().UID)
		bar.set(0, 0)
		return c.copy(tx, stat.IsDir(), withSettings, bar)
	})
	if err != nil {
		return fmt.Errorf("nothing was copied to %s: %w", c.to, err)
	}
	return nil
}

func (c *copier) copy(tx *core.Tx, isDir, withSettings bool, bar *progress) error {
	target, dir, name := c.to.within, c.to.within, ""
	if !isDir {
		if there, err := tx.Resolve(target); c.into || !strings.Contains(target, "/") || err == nil && there.IsDir() {
			target = path.Join(target, path.Base(c.within))
		}
		dir, name = path.Dir(target), path.Base(target)
	}
	if strings.HasPrefix(place{c.to.library, target}.String()+"/", c.from.String()+"/") {
		return fmt.Errorf("%s cannot be copied onto or into itself", c.from)
	}
	importer, err := tree.NewImporter(tx, dir, c.owner())
	if err != nil {
		return err
	}
	var lost error
	reader := tree.Reader{FS: c.source.FS(), OwnAttrs: true, Lost: func(name string, err error) { lost = cmp.Or(lost, c.from.explain(name, err)) }}
	err = reader.Read(c.within, tree.Watch(copySink{importer, name}, bar.step))
	if c.members, err = importer.Members, cmp.Or(err, lost); err == nil && withSettings {
		err = copySettings(tx, c.source)
	}
	if err == nil && c.history {
		err = tx.CopyHistory(c.source, c.within, target)
	}
	return err
}

// copySink leaves locks behind, and gives a single member its new name.
type copySink struct {
	tree.Sink
	name string
}

func (s copySink) Add(item *tree.Item, contents io.Reader) error {
	item.Info.Name, item.Info.Lock = cmp.Or(s.name, item.Info.Name), ""
	return s.Sink.Add(item, contents)
}

func copySettings(to, from *core.Tx) error {
	settings, err := ownSettings(from)
	for i := 0; i < len(settings) && err == nil; i++ {
		err = to.Set(*settings[i].From, settings[i].Key, settings[i].Value)
	}
	return err
}
