package ops

import (
	"cmp"
	"context"
	"io/fs"
	"iter"
	"slices"
	"strings"

	"github.com/librfs/librfs/core"
)

// maxMergedTypes is how many types a directory may have for a page in the order of names to
// be merged from its index. Each costs some seeks, so with many a scan is quicker.
const maxMergedTypes = 200

// lastStem sorts after the stem of every name.
var lastStem = strings.Repeat("\xff", core.MaxName+1)

// lister finds the rows of one page.
type lister struct {
	ListQuery
	dir        Node
	ctx        context.Context
	unreadable error

	marks    []Bookmark // the candidates so far
	farthest Bookmark   // once it has a name, what lies beyond it cannot be on the page
}

// nearest returns the rows next to From, the nearest first. That is one more than a page,
// if there are so many.
func (l *lister) nearest() []Bookmark {
	if l.dir.tx != nil && cmp.Or(l.Sort, ByType) == ByType {
		return l.readIndex()
	}
	if types, few := l.typesToMerge(); few {
		for _, memberType := range types {
			l.offerType(memberType)
			l.trim()
		}
		return l.marks
	}
	for entry := range l.allEntries() {
		l.offer(entry)
	}
	l.trim()
	return l.marks
}

// reversed reports whether the page is read against the ascending order.
func (l *lister) reversed() bool { return l.Descending != l.Backward }

// readIndex takes the rows next to From in the index.
func (l *lister) readIndex() (marks []Bookmark) {
	for entry := range l.index(l.From.Name, l.reversed()) {
		if l.Filter.Match(entry.Name) {
			marks = append(marks, Bookmark{Name: entry.Name})
		}
		if len(marks) > l.Limit {
			break
		}
	}
	return marks
}

// typesToMerge returns the types of the directory, if the page can be merged from them.
func (l *lister) typesToMerge() (types []string, few bool) {
	if l.dir.tx == nil || l.Sort != ByName {
		return nil, false
	}
	for after := ""; len(types) <= maxMergedTypes; {
		next := firstEntries(l.index(after, false), 1)
		if len(next) == 0 {
			return types, true
		}
		_, memberType := core.SplitName(next[0].Name)
		types = append(types, memberType)
		after = lastStem + "." + memberType
	}
	return nil, false
}

// offerType offers the entries of one type that can be on a page in the order of names.
//
// The index has them by stem, which is nearly that order. The exception is a stem that is a
// start of the name at which a range begins: "A" sorts before "A$", but "A.X" after it.
func (l *lister) offerType(memberType string) {
	start := l.From.Name
	if l.reversed() && start == "" {
		start = lastStem
	}
	for entry := range l.index(start+"."+memberType, l.reversed()) {
		stem, entryType := core.SplitName(entry.Name)
		if entryType != memberType || l.tooFar(Bookmark{Name: stem}) {
			break
		}
		l.offer(entry)
	}
	lowest := l.From.Name
	if l.reversed() {
		lowest = l.farthest.Name
	}
	for length := range min(len(lowest), core.MaxName) + 1 {
		// Two names can have one stem and type: "A" and "A.".
		justAfter := lowest[:length] + "\x01." + memberType
		for _, entry := range firstEntries(l.index(justAfter, true), 2) {
			l.offer(entry)
		}
	}
}

func firstEntries(entries iter.Seq[core.Entry], n int) (first []core.Entry) {
	for entry := range entries {
		first = append(first, entry)
		if len(first) == n {
			break
		}
	}
	return first
}

// offer keeps an entry if it is among the nearest so far. One may be offered twice.
func (l *lister) offer(entry core.Entry) {
	if !l.Filter.Match(entry.Name) {
		return
	}
	mark := l.bookmark(entry)
	if l.From.Name != "" && l.compare(mark, l.From) <= 0 || l.tooFar(mark) {
		return
	}
	l.marks = append(l.marks, mark)
	if len(l.marks) > 2*l.Limit {
		l.trim()
	}
}

func (l *lister) tooFar(mark Bookmark) bool {
	return l.farthest.Name != "" && l.compare(mark, l.farthest) > 0
}

// trim sorts the candidates, and drops those past one more than a page.
func (l *lister) trim() {
	slices.SortFunc(l.marks, l.compare)
	l.marks = slices.Compact(l.marks)
	if len(l.marks) > l.Limit {
		l.marks = l.marks[:l.Limit+1]
		l.farthest = l.marks[l.Limit]
	}
}

// compare orders rows in the direction that the page is read in.
func (l *lister) compare(a, b Bookmark) int {
	if l.reversed() {
		a, b = b, a
	}
	if l.Sort == ByName {
		return strings.Compare(a.Name, b.Name)
	}
	if a.Value != b.Value {
		return cmp.Compare(a.Value, b.Value)
	}
	return core.CompareNames(a.Name, b.Name)
}

// bookmark returns the place of an entry. One that cannot be described sorts as if it were
// empty and old; its row says what is wrong.
func (l *lister) bookmark(entry core.Entry) Bookmark {
	mark := Bookmark{Name: entry.Name}
	if l.Sort != BySize && l.Sort != ByModified {
		return mark
	}
	var info core.Info
	if l.dir.tx != nil {
		info, _ = l.dir.tx.Stat(entry.ID)
	} else {
		child, _ := l.dir.child(entry.Name)
		info = child.Info
	}
	if l.Sort == ByModified {
		mark.Value = info.Modified.UnixMicro()
	} else if !info.IsDir() {
		mark.Value = info.Size
	}
	return mark
}

// index yields the entries on one side of a name in the index, the nearest first. It ends early
// if the context does.
func (l *lister) index(from string, backward bool) iter.Seq[core.Entry] {
	list := l.dir.tx.List
	if backward {
		list = l.dir.tx.ListBackward
	}
	return func(yield func(core.Entry) bool) {
		for entry, err := range list(l.dir.Info.ID, from) {
			if err != nil {
				l.unreadable = cmp.Or(l.unreadable, l.dir.wrap(err))
			} else if l.ctx.Err() != nil || !yield(entry) {
				return
			}
		}
	}
}

// allEntries yields the entries in any order. It ends early if the context does.
func (l *lister) allEntries() iter.Seq[core.Entry] {
	if l.dir.tx != nil {
		return l.index("", false)
	}
	return func(yield func(core.Entry) bool) {
		entries, err := fs.ReadDir(l.dir.fsys, l.dir.name)
		l.unreadable = l.dir.wrap(err)
		for _, entry := range entries {
			if l.ctx.Err() != nil || !yield(core.Entry{Name: entry.Name()}) {
				return
			}
		}
	}
}
