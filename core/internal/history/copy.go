package history

import (
	"cmp"
	"errors"
	"io/fs"
	"path"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// Copy gives path the versions and notes that the location from has in source, which
// may be of another library. They go in before the current version. Those that an
// earlier copy has left there are not added again.
func Copy(tx *edit.Tx, source *view.View, from Location, path string) error {
	to, err := locateOrInvent(tx, path)
	if err != nil {
		return err
	}
	from.WithCurrent()
	h := to.History
	m := &merge{
		tx: tx, source: source, from: from, to: to,
		twins: map[*record.Version]*record.Version{}, copies: map[*record.Version]*record.Version{},
	}
	to.WithCurrent()
	m.findTwins()
	for _, v := range from.History.Versions {
		if t := m.twins[v]; t != nil {
			if err := m.updateTwin(v, t); err != nil {
				return err
			}
		}
	}
	bases := map[*record.Version]*record.Version{} // of each delta
	for _, t := range h.Versions {
		if base := h.Version(t.Number + t.Distance); t.Distance > 0 && base != nil {
			bases[t] = base
		}
	}
	if err := m.copyMissing(bases); err != nil {
		return err
	}
	h.Versions = m.interleave()
	m.renumber(h.Versions, bases)
	for name, note := range from.History.Notes {
		h.Notes = withEntry(h.Notes, name, note)
	}
	to.WithCurrent()
	h.ScheduleExpiry(tx)
	h.Store(tx)
	return tx.Done()
}

// copyMissing copies each version that has no twin. It adds the deltas among them to bases.
func (m *merge) copyMissing(bases map[*record.Version]*record.Version) error {
	var whole []*record.Version // the copies that are no deltas
	member := m.to.Member()
	for _, v := range m.from.History.Versions {
		if m.twins[v] != nil || !v.Stored && member == nil {
			continue
		}
		c, err := m.copyVersion(v)
		if err != nil {
			return err
		}
		c.Current = v.Current && member != nil
		c.Name = m.unusedName(v.Name)
		c.Sublibrary = cmp.Or(m.to.History.Sublibrary, c.Sublibrary)
		m.copies[v] = c
		if c.Stored && c.Distance == 0 {
			shareWith(m.tx, whole, c.Chain)
			whole = append(whole, c)
		}
	}
	if member != nil {
		shareWith(m.tx, whole, member.Chain())
	}
	for v, c := range m.copies {
		if base := m.copies[m.from.History.Version(v.Number+v.Distance)]; c.Distance > 0 && base != nil {
			bases[c] = base
		}
	}
	return nil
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

// copyVersion writes the contents of a version of the source anew. A delta stays one if
// its base is copied too.
func (m *merge) copyVersion(v *record.Version) (c *record.Version, err error) {
	tx, source := m.tx, m.source
	c = new(*v)
	if !v.Stored {
		return c, nil
	}
	c.Owner, c.Attrs = tx.State.NextID, nil
	tx.State.NextID++
	offset := v.Chain.Owner - int64(v.Owner) // record.DeltaOwner, if it is a delta
	contents := source.Reader(v.Chain)
	if v.Distance > 0 && m.twins[m.from.History.Version(v.Number+v.Distance)] != nil {
		if contents, err = m.from.Read(source, v); err != nil {
			return nil, err
		}
		c.Distance, c.Inline, offset = 0, nil, 0
	}
	if c.Chain, err = tx.WriteChain(int64(c.Owner)+offset, contents, tx.Editor.Claim); err != nil {
		return nil, err
	}
	tx.State.VersionBytes += entryCost + c.Chain.Blocks*block.Size
	for name := range v.Attrs {
		if err := m.copyAttr(v, c, name); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// copyAttr gives the version to an attribute that from, a version of the source, has.
func (m *merge) copyAttr(from, to *record.Version, name string) error {
	value, err := m.source.AttrValue(from.Attrs[name], from.Owner)
	if err != nil {
		return err
	}
	e, err := m.tx.EncodeAttr(to.Owner, value)
	if err != nil {
		return err
	}
	to.Attrs = withEntry(to.Attrs, name, e)
	return nil
}
