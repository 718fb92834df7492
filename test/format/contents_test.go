package format

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"time"
)

// reading is one contents being read.
type reading struct {
	*Library
	uses      map[int64]int64 // of each run
	ofMembers map[int64]int64 // the uses by descriptors and their attributes
	left      map[int64]int64 // the commit in which a member gave a run up
	names     map[link]bool   // that descriptors record, and no index has shown yet
	files     map[int64]*File
	indexes   map[int64]pointer
	historyID map[int64]int64
	lines     map[int64]map[string]*line // by history ID and name
}

type link struct {
	id, dir int64
	name    string
}

type line struct {
	Name
	folder   int64
	versions []*version
}

type version struct {
	Version
	stored, outdated     bool
	owner, distance, sum int64
	retired              time.Time
	size                 int64
	delta                []byte
}

// descriptors starts to read a contents, and verifies its counts.
func (l *Library) descriptors(c contents) *reading {
	r := &reading{
		Library: l, uses: map[int64]int64{}, left: map[int64]int64{}, names: map[link]bool{}, files: map[int64]*File{},
		indexes: map[int64]pointer{}, historyID: map[int64]int64{}, lines: map[int64]map[string]*line{},
	}
	for _, e := range l.tree(c.descriptors, -1) {
		if id := e.key.key8(); len(e.key) > 0 && e.key[0] == 0 {
			further := e.key[1:]
			dir := further.key8()
			r.names[link{id, dir, string(further)}] = true
			l.meet("hard link", true)
			e.value.end()
		} else if len(e.key) > 0 {
			r.files[id].Attrs[string(e.key)] = r.attribute(id, e)
		} else if f := r.descriptor(id, e); f.Mode>>12 == 4 {
			c.directories--
		} else {
			c.bytes -= f.Size
		}
	}
	require(c.bytes == 0 && c.directories == 0 && int64(len(r.files)-len(r.indexes)) == c.members, "the counts are wrong")
	r.claim(link{id: 1})
	r.ofMembers = maps.Clone(r.uses)
	return r
}

// state reads the rest of a contents, and verifies its names and shares.
func (r *reading) state(commit int64, at time.Time, c contents) State {
	r.meet("expiry", c.expiry != 0)
	for _, e := range r.tree(c.orphans, -2) {
		f := r.files[e.key.key8()]
		r.claim(link{f.ID, f.Parent, f.Name})
		e.value.end()
		r.meet("orphan", true)
	}
	var settings []entry
	for _, e := range r.tree(c.history, -4) {
		if dir := e.key.key8(); dir == 0 {
			settings = append(settings, e)
		} else {
			r.addToLine(dir, e)
		}
	}
	s := State{Commit: commit, Time: at, Members: c.members, Root: r.name(1, new(line))}
	for _, e := range settings {
		s.Settings = append(s.Settings, r.setting(s.Root, e))
	}
	for _, e := range r.tree(c.shares, -5) {
		block, others := e.key.key8(), e.value.num()
		r.uses[block] -= others
		if len(e.value) > 0 {
			r.left[block] = e.value.num()
		}
		e.value.end()
		require(others > 0 || r.left[block] > 0, "the share of block %d says nothing", block)
		r.meet("shared run", others > 0)
		r.meetNew("run that left its member", r.left[block] > 0)
	}
	require(len(r.names) == 0, "no directory has the names %v", r.names)
	for block, n := range r.uses {
		require(n == 1, "the shares of block %d are off by %d", block, n-1)
	}
	return s
}

func (r *reading) claim(name link) {
	require(r.names[name], "no descriptor records the name %v", name)
	delete(r.names, name)
}

func (r *reading) descriptor(id int64, e entry) *File {
	v := &e.value
	f := &File{
		ID: id, Mode: v.num(), UID: v.num(), GID: v.num(), Links: v.num(), Size: v.num(), Blocks: v.num(), Parent: v.num(),
		Created: v.time(), Modified: v.time(), Accessed: v.time(), Changed: v.time(), Name: v.text(), Attrs: map[string][]byte{},
	}
	r.files[id], r.historyID[id], r.names[link{id, f.Parent, f.Name}] = f, id, true
	for len(*v) > 0 {
		tag, field := v.num(), fields(v.bytes())
		switch tag {
		case 1:
			f.Device = field.num()
		case 2:
			f.Lock = string(field)
		case 3:
			f.Immediate = true
		case 4:
			r.historyID[id] = field.num()
		case 5:
			sum := le.Uint32(field.take(4))
			require(sum == Checksum(field), "the contents of ID %d fail their checksum", id)
			require(bytes.Equal(field.take(5), le.AppendUint64(nil, uint64(id))[:5]), "ID %d has another's contents", id)
			f.Data = inline(field, f.Size, f.Blocks, e.ref)
			f.Blocks = 1 // as stat shows it, lest a program take the member for a hole
			r.meetNew(fmt.Sprint("inline contents of kind ", f.Mode>>12), true)
		}
		require(tag >= 1 && tag <= 5, "tag %d", tag)
		r.meet(fmt.Sprint("tag ", tag), true)
	}
	require(id < r.nextID, "ID %d has not been given", id)
	r.meet(fmt.Sprint("kind ", f.Mode>>12), true)
	if f.Mode>>12 == 4 {
		r.indexes[id] = e.ref
	} else if f.Data == nil {
		f.Data = r.chain(id, f.Size, f.Blocks, e.ref, r.uses)
	}
	return f
}

// inline returns the bytes of a chain that lies in its entry.
func inline(data []byte, size, blocks int64, ref pointer) []byte {
	require(int64(len(data)) == size && size >= 1 && size <= 256 && blocks == 0 && ref.kind == 0, "malformed inline contents")
	return data
}

func (r *reading) attribute(id int64, e entry) []byte {
	r.meet(string(e.key), true)
	if e.value.take(1)[0] == 0 {
		require(len(e.value) <= 704, "an attribute is too long for its entry")
		return e.value
	}
	defer e.value.end()
	r.meet("long attribute", true)
	return r.chain(id+1<<60, e.value.num(), e.value.num(), e.ref, r.uses)
}

func (r *reading) setting(root *Name, e entry) string {
	id, sublibrary := e.key.key8(), ""
	for name, n := range root.Below {
		if n.File != nil && r.historyID[n.File.ID] == id {
			sublibrary = name
		}
	}
	memberType, key, _ := bytes.Cut(e.key, []byte{0})
	r.meet("setting", true)
	r.meetNew("history-size", string(key) == "history-size")
	r.meetNew("keep=auto", string(key) == "keep" && string(e.value) == "auto")
	return fmt.Sprintf("%s/*.%s %s=%s", sublibrary, memberType, key, e.value)
}

func joinName(stem, memberType []byte, endsInDot bool) string {
	if len(memberType) > 0 || endsInDot {
		return string(stem) + "." + string(memberType)
	}
	return string(stem)
}

func (r *reading) addToLine(dir int64, e entry) {
	parts := bytes.SplitN(e.key, []byte{0}, 3)
	e.key = parts[2]
	name, number := joinName(parts[1], parts[0], e.key.take(1)[0] == 1), e.key.key8()
	if r.lines[dir] == nil {
		r.lines[dir] = map[string]*line{}
	}
	if r.lines[dir][name] == nil {
		r.lines[dir][name] = &line{Name: Name{Notes: map[string]string{}}}
	}
	switch l, v := r.lines[dir][name], &e.value; {
	case number == 0 && len(e.key) == 0:
		l.folder, _, _, _ = v.num(), v.num(), v.num(), v.num()
		if len(*v) > 0 {
			l.Hold = &Hold{By: v.num(), Base: v.num()}
			_, l.Hold.Since, l.Hold.Working, l.Hold.Origin = v.num(), v.time(), v.text(), v.text()
			r.meet("hold", true)
			r.meet("working copy", l.Hold.Origin != "")
		}
		v.end()
		r.meet("deleted folder", l.folder != 0)
	case number == 0:
		l.Notes[string(e.key)] = string(*v)
		r.meet("note", true)
	case len(e.key) == 0:
		l.versions = append(l.versions, r.version(number, e))
	default:
		last := l.versions[len(l.versions)-1]
		if value := r.attribute(last.owner, e); string(e.key) == "\x00comment" {
			last.Comment = string(value)
		} else {
			last.Attrs[string(e.key)] = value
			r.meet("attribute of a version", true)
		}
	}
}

func (r *reading) version(number int64, e entry) *version {
	f := &e.value
	defer f.end()
	flags := f.num()
	v := &version{Version: Version{Number: number, By: f.num(), Saved: f.time(), Name: f.text(), Base: f.text(), Attrs: map[string][]byte{}}}
	v.Current, v.stored, v.outdated = flags&1 != 0, flags&2 != 0, flags&16 != 0
	r.meetNew("version before a deletion", flags&8 != 0)
	r.meetNew("outdated version", v.outdated)
	r.meetNew("inline version", flags&32 != 0)
	require(flags < 64 && (v.stored || v.Current), "flags %d", flags)
	r.meet("blank version", flags&4 != 0)
	r.meet("named version", v.Name != "" && v.Base != "")
	if !v.stored {
		return v
	}
	var blocks int64
	v.Mode, v.UID, v.GID, v.size, v.owner, _, blocks, v.distance = f.num(), f.num(), f.num(), f.num(), f.num(), f.num(), f.num(), f.num()
	v.Modified, v.retired, v.Delta = f.time(), f.time(), v.distance > 0
	if flags&32 != 0 {
		require(!v.Delta, "version %d is inline and a delta", number)
		v.Data = inline(f.take(v.size), v.size, blocks, e.ref)
		return v
	}
	if !v.Delta {
		v.Data = r.chain(v.owner, v.size, blocks, e.ref, r.uses)
		return v
	}
	v.sum = f.num()
	size := f.num()
	v.delta = f.bytes()
	if size > 0 {
		v.delta = r.chain(v.owner+1<<59, size, blocks, e.ref, r.uses)
	}
	r.meet("inline delta", size == 0)
	r.meet("long delta", size > 0)
	return v
}

func (r *reading) expand(versions []*version) {
	byNumber := map[int64]*version{}
	for _, v := range slices.Backward(versions) {
		byNumber[v.Number] = v
		if !v.Delta {
			continue
		}
		base := byNumber[v.Number+v.distance]
		r.meet("delta on a delta", base.Delta)
		r.meet("distant base", v.distance > 1)
		for f := fields(v.delta); len(f) > 0; {
			if n := f.num(); n%2 == 1 {
				v.Data = append(v.Data, base.Data[f.num():][:n/2]...)
			} else {
				v.Data = append(v.Data, f.take(n/2)...)
			}
		}
		require(int64(len(v.Data)) == v.size && int64(Checksum(v.Data)) == v.sum, "the delta of version %d gives other bytes", v.Number)
	}
}

// name joins a line with the descriptor that has its name now, which may be 0.
func (r *reading) name(id int64, l *line) *Name {
	n, f := &l.Name, r.files[id]
	n.File, n.Below = f, map[string]*Name{}
	r.expand(l.versions)
	regular := f != nil && f.Mode>>12 == 8
	last := new(version)
	if len(l.versions) > 0 {
		last = l.versions[len(l.versions)-1]
	}
	if regular && !last.Current {
		last = &version{Version: Version{Number: last.Number + 1, By: f.UID, Current: true}}
		last.Saved = slices.MaxFunc([]time.Time{f.Created, f.Modified}, time.Time.Compare)
		l.versions = append(l.versions, last)
	}
	if !regular {
		n.Deleted, n.Outdated = last.retired, last.outdated
	} else if !last.stored {
		last.Mode, last.UID, last.GID, last.Modified, last.Data = f.Mode, f.UID, f.GID, f.Modified, f.Data
	}
	for _, v := range l.versions {
		n.Versions = append(n.Versions, v.Version)
	}
	ids, folder := map[string]int64{}, l.folder
	if index, ok := r.indexes[id]; ok {
		ids, folder = r.index(f, index), r.historyID[id]
	}
	for name, below := range r.lines[folder] {
		n.Below[name] = r.name(ids[name], below)
	}
	for name, id := range ids {
		if n.Below[name] == nil {
			n.Below[name] = r.name(id, new(line))
		}
	}
	return n
}

func (r *reading) index(dir *File, root pointer) map[string]int64 {
	ids, links := map[string]int64{}, int64(2)
	for _, e := range r.tree(root, dir.ID) {
		parts, packed := bytes.Split(e.key, []byte{0}), e.value.num()
		e.value.end()
		name := joinName(parts[1], parts[0], len(parts) == 3)
		ids[name] = packed / 16
		require(r.files[packed/16].Mode>>12 == packed%16, "the kind of ID %d differs in its directory", packed/16)
		r.claim(link{packed / 16, dir.ID, name})
		r.meet("name that ends in a dot", len(parts) == 3)
		if packed%16 == 4 {
			links++
		}
	}
	require(dir.Size == int64(len(ids)) && dir.Links == links && dir.Blocks == 0, "directory %d is miscounted", dir.ID)
	return ids
}
