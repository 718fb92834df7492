package ops

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strconv"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// target is a path together with the state of the library that it lies in.
type target struct {
	path   Path     // as the user gave it, for messages
	tx     *core.Tx // the present state, or that of a checkpoint
	within string   // the path in tx

	inMoment bool // tx has no versions or settings
}

// inPresent returns p as a path in tx itself.
func inPresent(tx *core.Tx, p Path) target { return target{path: p, tx: tx, within: p.Within} }

// locate follows p into the checkpoint that it names, if any.
func locate(tx *core.Tx, p Path) (target, error) {
	rest, ok := strings.CutPrefix(p.Within, core.CheckpointsName+"/")
	if !ok {
		return inPresent(tx, p), nil
	}
	checkpoint, within, _ := strings.Cut(rest, "/")
	past, err := tx.At(checkpoint)
	inMoment := checkpoint == core.MomentsName && errors.Is(err, fs.ErrNotExist)
	if inMoment {
		var when string
		when, within, _ = strings.Cut(within, "/")
		past, err = tx.At(core.MomentsName + "/" + when)
	}
	return target{path: p, tx: past, within: path.Clean(within), inMoment: inMoment}, p.Wrap(err)
}

// viewTarget runs fn on p, which may lie in a checkpoint.
func viewTarget(store *catalog.Store, p Path, fn func(target) error) error {
	return p.View(store, func(tx *core.Tx) error {
		t, err := locate(tx, p)
		if err != nil {
			return err
		}
		return fn(t)
	})
}

// history returns the history of a member, which has at least one version.
func (t target) history() (core.History, error) {
	h, err := t.tx.History(t.within)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return h, notFound("%s: no member has or had this name; "+
			"'librfs find --deleted %s/' lists those that have history", t.path, t.path.Library)
	case err != nil:
		return h, t.path.Wrap(err)
	case len(h.Versions) > 0:
		return h, nil
	case h.Folder:
		return h, fmt.Errorf("%s %w; name a member, or list them with 'librfs find %[1]s/'", t.path, core.ErrIsDir)
	}
	return h, invalid("%s has no versions; only regular files have", t.path)
}

// version returns the version of a member that ref stands for.
func (t target) version(ref string) (core.Version, error) {
	h, err := t.history()
	if err != nil {
		return core.Version{}, err
	}
	return findVersion(t.path, h, ref)
}

// findVersion is [core.History.Find], with an error that names p.
func findVersion(p Path, h core.History, ref string) (core.Version, error) {
	v, err := h.Find(ref)
	if err != nil {
		return v, notFound("%s has no version %s; 'librfs log %[1]s' lists them", p, ref)
	}
	return v, nil
}

// newest returns the last version of h, which must have one.
func newest(h core.History) core.Version { return h.Versions[len(h.Versions)-1] }

// VersionLabel returns the number of v, and its name if it has one.
func VersionLabel(v core.Version) string {
	if v.Name != "" {
		return fmt.Sprintf("%d (%s)", v.Number, v.Name)
	}
	return strconv.FormatInt(v.Number, 10)
}

// History returns the history of the member p, which may be deleted or lie in a
// checkpoint. It has at least one version.
func History(store *catalog.Store, p Path) (h core.History, err error) {
	err = viewTarget(store, p, func(t target) error {
		h, err = t.history()
		return err
	})
	return h, err
}

// ReadVersion calls fn with the version of p that ref stands for, as in
// [core.History.Find]. The contents can be read only until fn returns.
func ReadVersion(store *catalog.Store, p Path, ref string, fn func(core.Version, *io.SectionReader) error) error {
	return viewTarget(store, p, func(t target) error {
		v, err := t.version(ref)
		if err != nil {
			return err
		}
		contents, err := t.tx.ReadVersion(t.within, v.Number)
		if err != nil {
			return p.Wrap(err)
		}
		return fn(v, contents)
	})
}

// WalkHistory calls visit for the name top, and for each name that is or was under
// it, parents first. If visit returns [fs.SkipDir], the walk passes over what is under
// that name. unreadable is told of what cannot be read; the walk goes on if it returns
// nil.
func WalkHistory(
	ctx context.Context, tx *core.Tx, top string,
	visit func(within string, h core.History) error, unreadable func(error) error,
) error {
	h, err := tx.History(top)
	if err != nil {
		return unreadable(err)
	}
	err = visit(top, h)
	if errors.Is(err, fs.SkipDir) {
		return nil
	}
	if err != nil || !h.Folder {
		return err
	}
	if strings.Count(top, "/") > MaxDepth {
		return unreadable(fmt.Errorf("%s: folders nest deeper than the limit of %d", top, MaxDepth))
	}
	for name, err := range tx.Names(top, "") {
		switch {
		case err != nil:
			err = unreadable(err)
		case ctx.Err() != nil:
			err = ctx.Err()
		default:
			err = WalkHistory(ctx, tx, path.Join(top, name), visit, unreadable)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
