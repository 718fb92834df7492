package archive

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/pds"
)

// MessageName is the name of the message that came with an XMIT file.
const MessageName = "MESSAGE"

// maxMembers bounds the members of all libraries together.
const maxMembers = 4_000_000

var errTooMany = fmt.Errorf("%w: an archive may have %d members", dataset.ErrLimit, maxMembers)

// An mvsFS is the data sets of one volume, or a folder of them for each of several.
type mvsFS struct {
	name    string // of the archive, safe to print
	page    *codepage.Page
	view    View
	zone    *time.Location
	found   func(*Problem)
	root    *node
	members atomic.Int64
	recent  recent
	ahead   sync.WaitGroup
}

// A node is a folder, a file or an alias. One of list, content, target and err is set.
type node struct {
	name     string
	parent   *node
	modified time.Time
	set      *dataset.DataSet // that it is, or is a member of
	entry    *pds.Entry       // if it is a member
	index    int              // in its folder
	asked    atomic.Bool

	list    func() []*node // in the order of their names
	content *content
	target  *node
	err     error // Such a node is not listed, but asking for it says why.
}

func (n *node) path() string {
	if n.parent == nil {
		return "."
	}
	return path.Join(n.parent.path(), n.name)
}

func severity(err error) Severity {
	switch {
	case errors.Is(err, errPassedOver):
		return Remark
	case errors.Is(err, dataset.ErrNotRead):
		return Unread
	}
	return Damage
}

func (f *mvsFS) report(name string, err error, returned bool) {
	where := f.name
	if name != "." {
		where += ": " + name
	}
	err = fmt.Errorf("%s: %w", where, err)
	f.found(&Problem{Path: name, Severity: severity(err), Returned: returned, Err: err})
}

// lose makes n stand for something that cannot be given, and tells of it.
func (f *mvsFS) lose(n *node, err error) {
	if severity(err) == Damage {
		err = fmt.Errorf("lost: %w", err)
	}
	n.err = err
	f.report(n.path(), err, false)
}

// A namer gives a repeated name a number: A, A~2, A~3. No name has a ~ of its own.
type namer map[string]int

func (used namer) unique(name string) string {
	used[name]++
	if used[name] > 1 {
		return fmt.Sprintf("%s~%d", name, used[name])
	}
	return name
}

func sorted(nodes []*node) []*node {
	slices.SortFunc(nodes, func(a, b *node) int { return strings.Compare(a.name, b.name) })
	for i, n := range nodes {
		n.index = i
	}
	return nodes
}

// build makes the tree. What has no date of its own gets that of the file, written.
func (f *mvsFS) build(volumes []volume, written time.Time) {
	f.root = &node{name: ".", modified: written}
	if len(volumes) == 1 {
		f.addVolume(f.root, volumes[0])
		return
	}
	var folders []*node
	names := namer{}
	for _, v := range volumes {
		folder := &node{name: names.unique(folderName(v.entry)), parent: f.root, modified: written}
		f.addVolume(folder, v)
		folders = append(folders, folder)
	}
	sorted(folders)
	f.root.list = func() []*node { return folders }
}

// folderName makes a safe name of the last part of that of a zip file's entry.
func folderName(entry string) string {
	const longest = 100
	name := strings.Map(func(r rune) rune {
		if r < utf8.RuneSelf && (unicode.IsLetter(r) || unicode.IsDigit(r)) || strings.ContainsRune("$#@-.", r) {
			return r
		}
		return '_'
	}, entry[strings.LastIndexAny(entry, `/\`)+1:])
	return cmp.Or(strings.Trim(name[:min(len(name), longest)], "."), "_")
}

func (f *mvsFS) addVolume(folder *node, v volume) {
	for _, err := range v.Faults {
		f.report(folder.path(), err, false)
	}
	var nodes []*node
	names := namer{}
	for i, d := range v.DataSets {
		n := &node{
			name: names.unique(dataSetName(d, i+1)), parent: folder, set: d,
			modified: f.localTime(d.Date, folder.modified),
		}
		switch {
		case d.Err != nil:
			f.lose(n, d.Err)
		case d.Library == nil:
			n.content = &content{records: d.Records}
		default:
			n.list = sync.OnceValue(func() []*node { return f.library(n) })
			if v.format != diskFormat { // Its directory has been read, and its damage is known.
				n.list()
			}
		}
		nodes = append(nodes, n)
	}
	sorted(nodes)
	folder.list = func() []*node { return nodes }
}

func dataSetName(d *dataset.DataSet, position int) string {
	switch {
	case d.Message:
		return MessageName
	case len(d.Name) == 0:
		return fmt.Sprintf("FILE%04d", position)
	}
	return dataset.FileName(d.Name)
}

// localTime returns when a clock in the archive's zone read t, or else fallback.
func (f *mvsFS) localTime(t, fallback time.Time) time.Time {
	if t.IsZero() {
		return fallback
	}
	return LocalTime(t, f.zone)
}

// library reads the directory of a library.
func (f *mvsFS) library(folder *node) []*node {
	library := folder.set.Library()
	if f.members.Add(int64(len(library.Members))) > maxMembers {
		library = dataset.Library{Faults: dataset.Faults{errTooMany}}
	}
	for _, err := range library.Faults {
		f.report(folder.path(), err, false)
	}
	// The data at a TTR belongs to the first entry that is no alias, or else to the first.
	owners := map[pds.TTR]int{}
	for i, m := range library.Members {
		if owner, ok := owners[m.TTR]; !ok || library.Members[owner].Alias && !m.Alias {
			owners[m.TTR] = i
		}
	}
	nodes := make([]*node, len(library.Members))
	names := namer{}
	for i := range library.Members {
		m := &library.Members[i]
		nodes[i] = &node{
			name: names.unique(memberName(m)), parent: folder, set: folder.set, entry: &m.Entry,
			modified: folder.modified,
		}
		if s, ok := m.Statistics(); ok {
			nodes[i].modified = LocalTime(s.Changed, f.zone)
		}
		if m.Err != nil {
			f.lose(nodes[i], m.Err)
		} else if owners[m.TTR] == i {
			nodes[i].content = &content{records: m.Records}
		}
	}
	for i, n := range nodes {
		switch owner := nodes[owners[n.entry.TTR]]; {
		case n.err != nil || owner == n:
		case library.Members[i].Alias:
			n.target = owner
		default:
			n.content = owner.content
		}
	}
	return sorted(nodes)
}

func memberName(m *dataset.Member) string {
	if m.Nameless {
		return fmt.Sprintf("TTR~%06X", uint32(m.TTR))
	}
	return dataset.MemberFileName(m.Name)
}
