package ops

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// CopyOptions say what goes along with a copy, and where a single member lands.
type CopyOptions struct {
	History  bool // take along old versions, deleted members and notes
	Into     bool // the target is a directory for the member, even if there is none yet
	Progress Progress
}

// CheckCopyTarget refuses a path that nothing can be copied to, whatever the store holds.
func CheckCopyTarget(to Path) error {
	if to.Library == "" {
		return errors.New("the target starts with a library, as in TEST/PAYROLL")
	}
	return to.Changeable()
}

// Copy copies the member from, or the contents of the directory from, in one
// transaction, and returns the number of members. The source may lie in a checkpoint.
// Whatever is missing of the target is defined, and members of the same names are
// replaced. A library that is copied to a new one takes its settings along.
func Copy(
	ctx context.Context, store *catalog.Store, c Caller, from, to Path, options CopyOptions,
) (members int64, err error) {
	if err := CheckCopyTarget(to); err != nil {
		return 0, err
	}
	err = viewTarget(store, from, func(source target) error {
		job := copyJob{CopyOptions: options, source: source, to: to, owner: c.NewDirectory()}
		if err := job.prepare(store); err != nil {
			return err
		}
		err := c.UpdateOrCreate(ctx, store, to.Library, func(tx *core.Tx) (err error) {
			members, err = job.run(ctx, tx)
			return err
		})
		if err != nil {
			return unfinished("copied to", to, err)
		}
		return nil
	})
	return members, err
}

type copyJob struct {
	CopyOptions
	source target
	to     Path
	owner  core.Info

	// Set by prepare.
	ofDirectory  bool
	withSettings bool
}

// prepare checks the source, before any library is defined or changed.
func (j *copyJob) prepare(store *catalog.Store) error {
	from := j.source.path
	if j.History && showsPast(j.source.within) {
		return fmt.Errorf("%s has no history of its own; name the member, or leave out --history", from)
	}
	stat, err := fs.Lstat(j.source.tx.FS(), j.source.within)
	if err != nil {
		if h, _ := j.source.tx.History(j.source.within); !h.Deleted.IsZero() {
			return notFound("%s is deleted; revert it first, or copy its directory with --history", from)
		}
		return from.WrapFS(from.Within, err)
	}
	j.ofDirectory = stat.IsDir()
	_, err = store.Library(j.to.Library)
	j.withSettings = errors.Is(err, fs.ErrNotExist) && j.source.within == "." && j.to.Within == "."
	return nil
}

func (j *copyJob) run(ctx context.Context, tx *core.Tx) (members int64, err error) {
	from, to := j.source.path, j.to
	dir, name := to.Within, ""
	if !j.ofDirectory {
		if j.targetIsDirectory(tx) {
			to.Within = path.Join(to.Within, path.Base(j.source.within))
		}
		dir, name = path.Dir(to.Within), path.Base(to.Within)
	}
	if strings.HasPrefix(to.String()+"/", from.String()+"/") {
		return 0, fmt.Errorf("%s cannot be copied onto or into itself", from)
	}
	copier := Copier{To: tx, Owner: j.owner, Progress: j.Progress}
	err = copier.CopyFS(ctx, j.source.tx.FS(), Path{from.Library, j.source.within}, dir, name)
	if err == nil && j.ofDirectory {
		err = copyOrigin(tx, dir, j.source.tx.FS(), j.source.within)
	}
	if err == nil && j.withSettings {
		err = copySettings(tx, j.source.tx)
	}
	if err == nil && j.History {
		err = tx.CopyHistory(j.source.tx, j.source.within, to.Within)
	}
	return copier.Members, err
}

// targetIsDirectory reports whether a single member goes into the target, and does not
// take its name. A library or a sublibrary is always a directory.
func (j *copyJob) targetIsDirectory(tx *core.Tx) bool {
	if j.Into || !strings.Contains(j.to.Within, "/") {
		return true
	}
	there, err := tx.Resolve(j.to.Within)
	return err == nil && there.IsDir()
}

func copySettings(to, from *core.Tx) error {
	settings, err := explicitSettings(from)
	if err != nil {
		return err
	}
	for _, s := range settings {
		if err := to.Set(*s.From, s.Key, s.Value); err != nil {
			return err
		}
	}
	return nil
}
