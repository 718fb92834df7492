package core

import (
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
)

// modelNode is a member or directory of the plain model that the engine is held
// against. Byte slices are never changed in place, so copies share them.
type modelNode struct {
	mode    fs.FileMode
	data    []byte
	sum     uint32
	attrs   map[string]string
	entries map[string]ID
	parent  ID
	links   int64
}

func (n *modelNode) setData(data []byte) { n.data, n.sum = data, crc32.ChecksumIEEE(data) }

type model map[ID]*modelNode

func newModel() model {
	return model{Root: {mode: fs.ModeDir | 0o755, entries: map[string]ID{}, links: 1}}
}

func (m model) clone() model {
	c := model{}
	for id, n := range m {
		copied := *n
		copied.attrs, copied.entries = maps.Clone(n.attrs), maps.Clone(n.entries)
		c[id] = &copied
	}
	return c
}

// ids returns the linked IDs that keep accepts, in order.
func (m model) ids(keep func(*modelNode) bool) (ids []ID) {
	for id, n := range m {
		if n.links > 0 && keep(n) {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

func (m model) names(dir ID) []string {
	return slices.SortedFunc(maps.Keys(m[dir].entries), CompareNames)
}

// vacancy is what POSIX says of giving something of a mode a name in dir.
func (m model) vacancy(dir ID, name string, mode fs.FileMode, replace bool) error {
	old := m[m[dir].entries[name]]
	switch {
	case old != nil && !replace:
		return fs.ErrExist
	case old != nil && old.mode.IsDir() && !mode.IsDir():
		return ErrIsDir
	case dir == Root && !mode.IsDir():
		return ErrLevel
	case old != nil && !old.mode.IsDir() && mode.IsDir():
		return ErrNotDir
	case old != nil && len(old.entries) > 0:
		return ErrNotEmpty
	}
	return nil
}

func (m model) link(dir ID, name string, id ID) {
	m.unlink(dir, name)
	m[dir].entries[name], m[id].parent = id, dir
	m[id].links++
}

func (m model) unlink(dir ID, name string) {
	id, ok := m[dir].entries[name]
	if !ok {
		return
	}
	for inner := range m[id].entries {
		m.unlink(id, inner)
	}
	delete(m[dir].entries, name)
	m[id].links--
}

func (m model) rename(from ID, fromName string, to ID, toName string) error {
	id, ok := m[from].entries[fromName]
	if !ok {
		return fs.ErrNotExist
	} else if m[to].entries[toName] == id {
		return nil
	}
	for above := to; above != Root; above = m[above].parent {
		if above == id {
			return fs.ErrInvalid
		}
	}
	if err := m.vacancy(to, toName, m[id].mode, true); err != nil {
		return err
	}
	delete(m[from].entries, fromName)
	m[id].links--
	m.link(to, toName, id)
	return nil
}

func describeLine(path string, id ID, mode fs.FileMode, links, size int64, sum uint32, attrs map[string]string) string {
	sums := map[string]uint32{}
	for name, value := range attrs {
		sums[name] = crc32.ChecksumIEEE([]byte(value))
	}
	return fmt.Sprintf("%q id=%d %v links=%d size=%d sum=%08x %v\n", path, id, mode, links, size, sum, sums)
}

// dump describes everything under dir, a line each, as dumpTx does.
func (m model) dump(dir ID, path string) string {
	var b strings.Builder
	for _, name := range m.names(dir) {
		id := m[dir].entries[name]
		n := m[id]
		links, size := n.links, int64(len(n.data))
		if n.mode.IsDir() {
			links, size = 2, int64(len(n.entries))
			for _, inner := range n.entries {
				if m[inner].mode.IsDir() {
					links++
				}
			}
		}
		b.WriteString(describeLine(path+"/"+name, id, n.mode, links, size, n.sum, n.attrs))
		if n.mode.IsDir() {
			b.WriteString(m.dump(id, path+"/"+name))
		}
	}
	return b.String()
}

// dumpTx describes what can be read under dir, and calls lost for the rest.
func dumpTx(tx *Tx, dir ID, path string, lost func(path string, err error)) string {
	var b strings.Builder
	for e, err := range tx.List(dir, "") {
		var line string
		if err == nil {
			line, err = describeEntry(tx, dir, path, e)
		}
		if err != nil {
			lost(path+"/"+e.Name, err)
			continue
		}
		b.WriteString(line)
		if e.Type.IsDir() {
			b.WriteString(dumpTx(tx, e.ID, path+"/"+e.Name, lost))
		}
	}
	return b.String()
}

func describeEntry(tx *Tx, dir ID, path string, e Entry) (string, error) {
	info, err := tx.Lookup(dir, e.Name)
	if err != nil {
		return "", err
	} else if info.ID != e.ID || info.Mode.Type() != e.Type {
		return "", fmt.Errorf("listed as %v, but is %v", e, info)
	}
	sum := crc32.NewIEEE()
	if !info.IsDir() {
		r, err := tx.Reader(info.ID)
		if err == nil {
			_, err = io.Copy(sum, r)
		}
		if err != nil {
			return "", err
		}
	}
	names, err := tx.Attrs(info.ID)
	attrs := map[string]string{}
	for _, name := range names {
		value, err := tx.Attr(info.ID, name)
		if err != nil {
			return "", err
		}
		attrs[name] = string(value)
	}
	return describeLine(path+"/"+e.Name, info.ID, info.Mode, info.Links, info.Size, sum.Sum32(), attrs), err
}
