package history

import (
	"errors"
	"io/fs"
	"maps"
	"path"

	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// Copy gives path the versions and notes that the location from has in source, which
// may be of another library. They go in before the current version.
func Copy(tx *edit.Tx, source *view.View, from Location, path string) error {
	to, err := locateOrInvent(tx, path)
	if err != nil {
		return err
	}
	copied := &History{Notes: maps.Clone(from.History.Notes)}
	var whole []*record.Version // the copies that are no deltas
	for _, v := range from.WithCurrent().Versions {
		if v.Current && to.Member() == nil && !v.Stored {
			continue
		}
		c, err := copyVersion(tx, source, v)
		if err != nil {
			return err
		}
		c.Current, copied.Versions = v.Current && to.Member() != nil, append(copied.Versions, c)
		if c.Stored && c.Distance == 0 {
			shareWith(tx, whole, c.Chain)
			whole = append(whole, c)
		}
	}
	if d := to.Member(); d != nil {
		shareWith(tx, whole, d.Chain())
	}
	if v := to.History.Current(); v != nil && v.Stored {
		v.Current, v.Superseded = false, tx.Now
	}
	to.History.Append(copied)
	to.WithCurrent()
	to.History.ScheduleExpiry(tx)
	to.History.Store(tx)
	return tx.Done()
}

// locateOrInvent is Locate, and records a deleted directory for each that is missing.
func locateOrInvent(tx *edit.Tx, at string) (Location, error) {
	loc, err := Locate(tx.View, at)
	if !errors.Is(err, fs.ErrNotExist) {
		return loc, err
	}
	above, err := locateOrInvent(tx, path.Dir(at))
	if err != nil {
		return loc, err
	}
	above.History.Folder = tx.State.NextID
	above.History.FolderAccess = record.Access{Mode: fs.ModeDir | 0o700, UID: tx.User}
	tx.State.NextID++
	above.History.Store(tx)
	return above.Child(tx.View, path.Base(at))
}

// copyVersion writes the contents of a version of source anew.
func copyVersion(tx *edit.Tx, source *view.View, v *record.Version) (c *record.Version, err error) {
	c = new(*v)
	if !v.Stored {
		return c, nil
	}
	c.Owner, c.Attrs = tx.State.NextID, nil
	tx.State.NextID++
	offset := v.Chain.Owner - int64(v.Owner) // record.DeltaOwner, if it is a delta
	if c.Chain, err = tx.WriteChain(int64(c.Owner)+offset, source.Reader(v.Chain), tx.Editor.Claim); err != nil {
		return nil, err
	}
	for name, e := range v.Attrs {
		value, err := source.AttrValue(e, v.Owner)
		if err == nil {
			e, err = tx.EncodeAttr(c.Owner, value)
		}
		if err != nil {
			return nil, err
		}
		c.Attrs = withEntry(c.Attrs, name, e)
	}
	return c, nil
}
