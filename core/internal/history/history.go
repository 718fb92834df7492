// Package history keeps the versions of each name: what makes a version, how it is
// stored, and when it is dropped.
//
// History follows a name, whichever members have it in turn. Every way of saving comes
// down to two steps, which need not be in one transaction: [History.Supersede], when
// contents stop being the name's, and [History.RecordSave], when others take their
// place. A member that has no history is at version 1, so making one costs nothing here.
package history

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/label"
	"github.com/librfs/librfs/core/internal/policy"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// History is what is kept under one name. Its methods change it in memory, and Store
// writes the result.
type History struct {
	Key        string // what its keys in the tree start with
	Name       string
	Sublibrary record.ID // by its history ID
	Policy     policy.Policy

	record.Head
	Notes    map[string]*index.Entry
	Versions []*record.Version // oldest first; only the last can be current

	// ForceVersion has RecordSave make a version even of contents that are unchanged.
	ForceVersion bool

	entries   []*index.Entry // as they are in the tree
	unkept    int64          // the number of a version that has just been superseded and not kept
	immediate bool           // its sublibrary keeps nothing of deleted members
	partial   bool           // only the newest versions are loaded; see complete
	frozen    bool           // it is damaged, or the root's, and is never changed
}

// Of returns the history of a name in dir, with the settings that apply to it. A
// damaged history is frozen, so that it does not stop the work. Of a long one it loads
// only the end, so that a save costs the same however many came before.
func Of(in *view.View, dir *record.Descriptor, name string) (*History, error) {
	sub, err := in.SublibraryOf(dir)
	if err != nil {
		return nil, err
	}
	h, err := loadWithPolicy(in, dir.HistoryID(), sub.HistoryID(), name, loadEnd)
	h.immediate = sub.Immediate
	return h, block.UnlessDamage(err)
}

// ofMember returns the history of the name that d records, or nil if it has lost it.
func ofMember(in *view.View, d *record.Descriptor) (*History, error) {
	if d.Name == "" {
		return nil, nil
	}
	parent, err := in.Descriptor(d.Parent)
	if errors.Is(err, errs.ErrStale) || err == nil && !parent.IsDir() {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if has, err := in.Find(parent, d.Name); has == nil || has.ID != d.ID {
		return nil, err
	}
	return Of(in, parent, d.Name)
}

// loader is load or loadEnd.
type loader func(in *view.View, dir record.ID, name string) (*History, error)

// loadWithPolicy loads a history, with the settings that apply to the name in a sublibrary.
func loadWithPolicy(in *view.View, dir, sublibrary record.ID, name string, with loader) (*History, error) {
	h, err := with(in, dir, name)
	settings, settingsErr := in.Settings()
	h.Sublibrary, h.Policy = sublibrary, settings.ForName(sublibrary, name)
	h.frozen = h.frozen || settingsErr != nil
	return h, cmp.Or(err, settingsErr)
}

// load reads the history of a name in the directory that has the history ID dir.
func load(in *view.View, dir record.ID, name string) (*History, error) {
	h := &History{Key: record.HistoryKey(dir, name), Name: name}
	return h.orFrozen(h.read(in, h.Key, record.HistoryKeyEnd(h.Key)))
}

// loadEnd is load for the head, the notes and at least the versions that a save looks at.
func loadEnd(in *view.View, dir record.ID, name string) (*History, error) {
	const wanted = maxDeltaDepth + 2
	h := &History{Key: record.HistoryKey(dir, name), Name: name}
	end := record.HistoryKeyEnd(h.Key)
	last, err := in.Trees.Last(in.State.History, end)
	if err != nil {
		return load(in, dir, name) // The damage may lie just before it.
	}
	if last == nil || last.Key < h.Key {
		return h, nil
	}
	first := index.KeyNumber(last.Key[len(h.Key):]) - wanted + 1
	if first <= 1 {
		return load(in, dir, name)
	}
	err = cmp.Or(h.read(in, h.Key, h.Key+index.NumberKey(1)), h.read(in, h.Key+index.NumberKey(first), end))
	if err == nil && len(h.Versions) < wanted {
		return load(in, dir, name)
	}
	h.partial = true
	return h.orFrozen(err)
}

// read adds the entries from one key up to another.
func (h *History) read(in *view.View, from, to string) error {
	for e, err := range in.Trees.Range(in.State.History, from, to) {
		if err == nil {
			err = h.add(e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// orFrozen returns h, or after an error an empty history that cannot change.
func (h *History) orFrozen(err error) (*History, error) {
	if err != nil {
		return &History{Key: h.Key, Name: h.Name, frozen: true}, err
	}
	return h, nil
}

// complete loads the versions that loadEnd left out. Those that are damaged stay out, and
// stay in the tree as they are.
func (h *History) complete(tx *edit.Tx) {
	if !h.partial {
		return
	}
	versions := h.Key + index.NumberKey(1)
	at := slices.IndexFunc(h.entries, func(e *index.Entry) bool { return e.Key >= versions })
	older := &History{Key: h.Key}
	if err := older.read(tx.View, versions, h.entries[at].Key); err != nil {
		tx.FailOn(block.UnlessDamage(err))
		return
	}
	h.Versions, h.entries = append(older.Versions, h.Versions...), slices.Insert(h.entries, at, older.entries...)
	h.partial = false
}

// add takes the next entry of h out of the tree.
func (h *History) add(e *index.Entry) (err error) {
	number, attr, ok := record.SplitVersionKey(strings.TrimPrefix(e.Key, h.Key))
	last := h.Last()
	switch {
	case !ok || number == 0 && attr != "" && !e.Ref.IsZero():
		return block.Damaged("an entry of the history is malformed")
	case number == 0 && attr == "":
		h.Head, err = record.DecodeHead(e)
	case number == 0:
		h.Notes = withEntry(h.Notes, attr, e)
	case attr == "" && (last == nil || !last.Current):
		if last, err = record.DecodeVersion(e, number); err == nil {
			h.Versions = append(h.Versions, last)
		}
	case attr != "" && last != nil && last.Number == number && last.Stored:
		if _, _, err = record.DecodeAttr(e, last.Owner); err == nil {
			last.Attrs = withEntry(last.Attrs, attr, e)
		}
	default:
		err = block.Damaged("version %d is out of place", number)
	}
	if err == nil {
		h.entries = append(h.entries, e)
	}
	return err
}

func withEntry(m map[string]*index.Entry, name string, e *index.Entry) map[string]*index.Entry {
	if m == nil {
		m = map[string]*index.Entry{}
	}
	m[name] = e
	return m
}

// Store writes the entries of h that have changed.
func (h *History) Store(tx *edit.Tx) {
	if h.frozen {
		return
	}
	var entries []*index.Entry
	addAttrs := func(number int64, attrs map[string]*index.Entry) {
		if len(attrs) > 0 {
			for _, name := range slices.Sorted(maps.Keys(attrs)) {
				key := h.Key + index.NumberKey(number) + name
				entries = append(entries, &index.Entry{Key: key, Value: attrs[name].Value, Ref: attrs[name].Ref})
			}
		}
	}
	if h.Hold != nil || h.Folder != 0 {
		entries = append(entries, &index.Entry{Key: h.Key + index.NumberKey(0), Value: h.Value()})
	}
	addAttrs(0, h.Notes)
	unmatched := h.entries
	for _, v := range h.Versions {
		i := slices.IndexFunc(unmatched, func(e *index.Entry) bool { return index.KeyNumber(e.Key[len(h.Key):]) >= v.Number })
		unmatched = unmatched[max(i, 0):]
		if i >= 0 && v.Is(h.Key, unmatched[0]) { // as most are
			entries = append(entries, unmatched[0])
		} else {
			entries = append(entries, v.Entry(h.Key))
		}
		addAttrs(v.Number, v.Attrs)
	}
	old := h.entries
	for _, e := range entries {
		for ; len(old) > 0 && old[0].Key < e.Key; old = old[1:] {
			tx.Delete(&tx.State.History, old[0].Key)
		}
		same := false
		if len(old) > 0 && old[0].Key == e.Key {
			same, old = old[0].Ref == e.Ref && bytes.Equal(old[0].Value, e.Value), old[1:]
		}
		if !same {
			tx.Put(&tx.State.History, e)
		}
	}
	for _, e := range old {
		tx.Delete(&tx.State.History, e.Key)
	}
	h.entries = entries
}

// Next returns the first history whose keys are at or after from, and below to
// unless that is empty. At the end it returns nil. It does not load the Policy.
func Next(in *view.View, from, to string) (*History, error) {
	for e, err := range in.Trees.Range(in.State.History, max(from, record.IDKey(record.Root)), to) {
		if err != nil {
			return nil, err
		}
		dir, name, _, _, ok := record.SplitHistoryKey(e.Key)
		if !ok {
			return nil, block.Damaged("an entry of the history is malformed")
		}
		return load(in, dir, name)
	}
	return nil, nil
}

// each calls fn for each history in the directory dir, or with 0 in every one. fn may
// change them.
func each(in *view.View, dir record.ID, fn func(*History) error) error {
	from, to := record.IDKey(dir), record.IDKey(dir+1)
	if dir == 0 {
		to = ""
	}
	for {
		h, err := Next(in, from, to)
		if h == nil || err != nil {
			return err
		}
		if err := fn(h); err != nil {
			return err
		}
		from = record.HistoryKeyEnd(h.Key)
	}
}

// hasAny reports whether any name in the directory dir has history, or may.
func hasAny(in *view.View, dir record.ID) bool {
	e, err := in.Trees.Seek(in.State.History, record.IDKey(dir)).Next()
	return err != nil || e != nil && e.Key < record.IDKey(dir+1)
}

// Last returns the newest version, or nil.
func (h *History) Last() *record.Version {
	if len(h.Versions) == 0 {
		return nil
	}
	return h.Versions[len(h.Versions)-1]
}

// Current returns the last version if it is the member's, or nil.
func (h *History) Current() *record.Version {
	if last := h.Last(); last != nil && last.Current {
		return last
	}
	return nil
}

// Version returns a version by its number, or nil.
func (h *History) Version(n int64) *record.Version {
	byNumber := func(v *record.Version, n int64) int { return int(v.Number - n) }
	if i, ok := slices.BinarySearchFunc(h.Versions, n, byNumber); ok {
		return h.Versions[i]
	}
	return nil
}

// Named returns the version that has the name, or nil.
func (h *History) Named(name string) *record.Version {
	if i := slices.IndexFunc(h.Versions, func(v *record.Version) bool { return v.Name == name }); i >= 0 {
		return h.Versions[i]
	}
	return nil
}

// freeName returns a name like the given one that no version of h has.
func (h *History) freeName(name string) string {
	for n := 2; ; n++ {
		suffix := "+" + strconv.Itoa(n)
		if try := name[:min(len(name), label.Max-len(suffix))] + suffix; h.Named(try) == nil {
			return try
		}
	}
}

// unlistedVersion returns the current version of the member d, for a history that has
// no record of it. Making a member writes none, so the descriptor has to tell.
func (h *History) unlistedVersion(d *record.Descriptor) *record.Version {
	v := &record.Version{Number: 1, By: d.UID, Saved: d.Created, Current: true, Blank: true}
	if last := h.Last(); last != nil {
		v.Number = last.Number + 1
	}
	if d.Modified.After(d.Created) {
		v.Saved = d.Modified
	}
	return v
}

// Append moves the versions and notes of from to the end of h.
func (h *History) Append(tx *edit.Tx, from *History) {
	from.complete(tx)
	if len(from.Versions) > 0 {
		h.complete(tx)
	}
	if v := h.Current(); v != nil && len(from.Versions) > 0 { // only in a damaged history
		v.Current = false
		if !v.Stored {
			h.Versions = h.Versions[:len(h.Versions)-1]
		}
	}
	var after int64
	if last := h.Last(); last != nil && len(from.Versions) > 0 {
		after = max(0, last.Number+1-from.Versions[0].Number)
	}
	for _, v := range from.Versions {
		v.Number, v.Sublibrary = v.Number+after, cmp.Or(h.Sublibrary, v.Sublibrary)
		if v.Name != "" && h.Named(v.Name) != nil {
			v.Name = h.freeName(v.Name)
		}
		h.Versions = append(h.Versions, v)
	}
	if h.Notes == nil {
		h.Notes = from.Notes
	} else {
		maps.Copy(h.Notes, from.Notes)
	}
	from.Versions, from.Notes = nil, nil
}

// SetNote keeps a text under a key, or with an empty text takes the note away.
func (h *History) SetNote(key, text string) {
	delete(h.Notes, key)
	if text != "" {
		h.Notes = withEntry(h.Notes, key, &index.Entry{Value: []byte(text)})
	}
}
