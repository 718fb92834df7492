package core

import (
	"bytes"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/wire"
)

// A line is the history of one name. In the history tree its entries start with
// the directory's history ID and the name, and go on with a version's number.
// Number 0 is the line's head. After each come its attributes, by name.
//
// A member with no line is at version 1, so making one costs history nothing.

const (
	// deltaOwner, added to a version's LBID, is the LBID of its long delta.
	deltaOwner = 1 << 59

	maxInlineDelta = 640
	maxNumber      = 1 << 53

	// commentAttr holds a version's comment. No attribute of a member is like it.
	commentAttr = "\x00comment"
)

type line struct {
	key    string
	name   string
	scope  ID // the history ID of its sublibrary
	policy policy

	head
	notes    map[string]*index.Entry
	versions []*version // oldest first; only the last can be current

	entries   []*index.Entry // as they are in the tree
	passed    int64          // the number of a version that has just gone unkept
	immediate bool           // its sublibrary keeps nothing of deleted members
	off       bool           // it is a temporary's, or damaged, and stays as it is
}

type head struct {
	hold *Hold

	// A deleted directory of this name has history under the ID folder.
	folder     ID
	folderInfo Info // its mode and owner
}

// version is the stored form of a Version.
type version struct {
	Version
	owner   ID   // the member that it was taken from
	stored  bool // it has contents of its own, as all but the current one do
	blank   bool // a member that was made empty, and is yet to be written
	retired time.Time
	scope   ID

	// The contents are the chain or, if distance is set, a delta against the
	// version that is so many numbers later. That is inline or else the chain.
	chain    chain.Chain
	distance int64
	inline   []byte
	sum      uint32 // of the contents that the delta gives

	attrs map[string]*index.Entry
}

// lineKey returns the start of the keys of a line, which sort as names do.
func lineKey(dir ID, name string) string {
	stem, memberType := SplitName(name)
	end := "\x00\x00"
	if strings.HasSuffix(name, ".") {
		end = "\x00\x01"
	}
	return idKey(dir) + memberType + "\x00" + stem + end
}

// splitLineKey takes a key of the history tree apart.
func splitLineKey(key string) (dir ID, name string, number int64, attr string, ok bool) {
	if dir = ID(index.KeyNumber(key)); dir < Root || dir > MaxID {
		return 0, "", 0, "", false
	}
	memberType, rest, _ := strings.Cut(key[len(idKey(dir)):], "\x00")
	name, rest, _ = strings.Cut(rest, "\x00")
	if len(rest) < 1+len(idKey(0)) {
		return 0, "", 0, "", false
	} else if memberType != "" || rest[0] == 1 {
		name += "." + memberType
	}
	number, attr = index.KeyNumber(rest[1:]), rest[1+len(idKey(0)):]
	return dir, name, number, attr, checkName(name) == nil && strings.HasPrefix(key, lineKey(dir, name)) && number >= 0 && number <= maxNumber
}

const (
	flagCurrent = 1 << iota
	flagStored
	flagBlank
)

func bitIf(set bool, bit int64) int64 {
	if set {
		return bit
	}
	return 0
}

func (v *version) entry(line string) *index.Entry {
	b := wire.AppendInt(make([]byte, 0, 96+len(v.inline)), bitIf(v.Current, flagCurrent)|bitIf(v.stored, flagStored)|bitIf(v.blank, flagBlank))
	b = wire.AppendBytes(wire.AppendBytes(wire.AppendTime(wire.AppendInt(b, int64(v.By)), v.Saved), v.Name), v.Base)
	if v.stored {
		b = appendMode(b, v.Mode)
		for _, n := range [...]int64{int64(v.UID), int64(v.GID), v.Size, int64(v.owner), int64(v.scope), v.chain.Blocks, v.distance} {
			b = wire.AppendInt(b, n)
		}
		b = wire.AppendTime(wire.AppendTime(b, v.Modified), v.retired)
	}
	if v.distance > 0 {
		b = wire.AppendBytes(wire.AppendInt(wire.AppendInt(b, int64(v.sum)), v.chain.Size), v.inline)
	}
	return &index.Entry{Key: line + index.NumberKey(v.Number), Value: b, Ref: v.chain.Ref}
}

func decodeVersion(e *index.Entry, number int64) (*version, error) {
	r, v := wire.NewReader(e.Value), new(version)
	flags := r.Upto(flagCurrent | flagStored | flagBlank)
	v.Current, v.stored, v.blank = flags&flagCurrent != 0, flags&flagStored != 0, flags&flagBlank != 0
	v.Number, v.By, v.Saved, v.Name, v.Base = number, r.Uint32(), r.Time(), string(r.Bytes()), string(r.Bytes())
	if v.stored {
		v.Mode, v.UID, v.GID, v.Size = readMode(&r), r.Uint32(), r.Uint32(), r.Upto(chain.MaxSize)
		v.owner, v.scope = ID(r.Upto(int64(MaxID))), ID(r.Upto(int64(MaxID)))
		v.chain = chain.Chain{Owner: int64(v.owner), Size: v.Size, Blocks: r.Upto(block.Limit), Ref: e.Ref}
		v.distance, v.Modified, v.retired = r.Upto(maxNumber), r.Time(), r.Time()
	}
	if v.distance > 0 {
		v.sum, v.chain.Size, v.inline = r.Uint32(), r.Upto(maxDelta), r.Bytes()
		v.chain.Owner += deltaOwner
	}
	if !r.OK() || !v.Mode.IsRegular() || !v.stored && (!v.Current || !e.Ref.IsZero()) || v.distance > 0 && v.Size > maxDeltaSource {
		return nil, block.Damaged("version %d is malformed", number)
	}
	return v, nil
}

func (h *head) value() []byte {
	b := appendMode(wire.AppendInt(nil, int64(h.folder)), fs.ModeDir|h.folderInfo.Mode)
	b = wire.AppendInt(wire.AppendInt(b, int64(h.folderInfo.UID)), int64(h.folderInfo.GID))
	if hold := h.hold; hold != nil {
		b = wire.AppendTime(wire.AppendInt(wire.AppendInt(wire.AppendInt(b, int64(hold.By)), hold.Base), hold.latest), hold.Since)
		b = wire.AppendBytes(wire.AppendBytes(b, hold.Working), hold.Origin)
	}
	return b
}

func decodeHead(e *index.Entry) (h head, err error) {
	r := wire.NewReader(e.Value)
	h.folder, h.folderInfo.Mode, h.folderInfo.UID, h.folderInfo.GID = ID(r.Upto(int64(MaxID))), readMode(&r), r.Uint32(), r.Uint32()
	if r.More() {
		h.hold = &Hold{By: r.Uint32(), Base: r.Int(), latest: r.Int(), Since: r.Time(), Working: string(r.Bytes()), Origin: string(r.Bytes())}
	}
	if !r.OK() || !h.folderInfo.IsDir() || !e.Ref.IsZero() {
		return head{}, block.Damaged("the head of a history is malformed")
	}
	return h, nil
}

// add takes the next entry of l out of the tree.
func (l *line) add(e *index.Entry) (err error) {
	_, _, number, attr, ok := splitLineKey(e.Key)
	last := l.last()
	switch {
	case !ok || number == 0 && attr != "" && !e.Ref.IsZero():
		return block.Damaged("an entry of the history is malformed")
	case number == 0 && attr == "":
		l.head, err = decodeHead(e)
	case number == 0:
		l.notes = with(l.notes, attr, e)
	case attr == "" && (last == nil || !last.Current):
		if last, err = decodeVersion(e, number); err == nil {
			l.versions = append(l.versions, last)
		}
	case attr != "" && last != nil && last.Number == number && last.stored:
		if _, _, err = decodeAttr(e, last.owner); err == nil {
			last.attrs = with(last.attrs, attr, e)
		}
	default:
		err = block.Damaged("version %d is out of place", number)
	}
	if err == nil {
		l.entries = append(l.entries, e)
	}
	return err
}

func with(m map[string]*index.Entry, name string, e *index.Entry) map[string]*index.Entry {
	if m == nil {
		m = map[string]*index.Entry{}
	}
	m[name] = e
	return m
}

func (l *line) last() *version {
	if len(l.versions) == 0 {
		return nil
	}
	return l.versions[len(l.versions)-1]
}

// current returns the last version if it is the member's, or nil.
func (l *line) current() *version {
	if last := l.last(); last != nil && last.Current {
		return last
	}
	return nil
}

// number returns a version by its number, or nil.
func (l *line) number(n int64) *version {
	if i, ok := slices.BinarySearchFunc(l.versions, n, func(v *version, n int64) int { return int(v.Number - n) }); ok {
		return l.versions[i]
	}
	return nil
}

// keyEnd returns the first key after those of the line that starts with key.
func keyEnd(key string) string { return key[:len(key)-1] + string([]byte{key[len(key)-1] + 1}) }

func (tx *Tx) loadLine(dir ID, name string) (*line, error) {
	l := &line{key: lineKey(dir, name), name: name}
	for e, err := range tx.lib.trees.Range(tx.state.history, l.key, keyEnd(l.key)) {
		if err == nil {
			err = l.add(e)
		}
		if err != nil {
			return &line{key: l.key, name: name, off: true}, err
		}
	}
	return l, nil
}

// storeLine writes the entries of l that have changed.
func (tx *Tx) storeLine(l *line) {
	if l.off {
		return
	}
	var entries []*index.Entry
	addAttrs := func(number int64, attrs map[string]*index.Entry) {
		if len(attrs) > 0 {
			for _, name := range slices.Sorted(maps.Keys(attrs)) {
				entries = append(entries, &index.Entry{Key: l.key + index.NumberKey(number) + name, Value: attrs[name].Value, Ref: attrs[name].Ref})
			}
		}
	}
	if l.hold != nil || l.folder != 0 {
		entries = append(entries, &index.Entry{Key: l.key + index.NumberKey(0), Value: l.value()})
	}
	addAttrs(0, l.notes)
	for _, v := range l.versions {
		entries = append(entries, v.entry(l.key))
		addAttrs(v.Number, v.attrs)
	}
	old := l.entries
	for _, e := range entries {
		for ; len(old) > 0 && old[0].Key < e.Key; old = old[1:] {
			tx.delete(&tx.state.history, old[0].Key)
		}
		same := false
		if len(old) > 0 && old[0].Key == e.Key {
			same, old = old[0].Ref == e.Ref && bytes.Equal(old[0].Value, e.Value), old[1:]
		}
		if !same {
			tx.put(&tx.state.history, e)
		}
	}
	for _, e := range old {
		tx.delete(&tx.state.history, e.Key)
	}
	l.entries = entries
}

// nextLine returns the first line whose keys are at or after from, and below to
// unless that is empty. At the end it returns nil.
func (tx *Tx) nextLine(from, to string) (*line, error) {
	for e, err := range tx.lib.trees.Range(tx.state.history, max(from, idKey(Root)), to) {
		if err != nil {
			return nil, err
		}
		dir, name, _, _, ok := splitLineKey(e.Key)
		if !ok {
			return nil, block.Damaged("an entry of the history is malformed")
		}
		return tx.loadLine(dir, name)
	}
	return nil, nil
}

// eachLine calls fn for each line of the directory dir, or with 0 of every one.
// fn may change the history.
func (tx *Tx) eachLine(dir ID, fn func(*line) error) error {
	from, to := idKey(dir), idKey(dir+1)
	if dir == 0 {
		to = ""
	}
	for {
		l, err := tx.nextLine(from, to)
		if l == nil || err != nil {
			return err
		} else if err := fn(l); err != nil {
			return err
		}
		from = keyEnd(l.key)
	}
}

// hasLines reports whether any name in the directory dir has history, or may.
func (tx *Tx) hasLines(dir ID) bool {
	e, err := tx.lib.trees.Seek(tx.state.history, idKey(dir)).Next()
	return err != nil || e != nil && e.Key < idKey(dir+1)
}
