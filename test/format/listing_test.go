package format

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// The types here are what both readers fill in, so that their results compare as
// text.

// File is a descriptor with its contents.
type File struct {
	ID, Mode, UID, GID, Links, Size, Blocks, Parent, Device int64
	Created, Modified, Accessed, Changed                    time.Time
	Name, Lock                                              string
	Immediate                                               bool
	Data                                                    []byte
	Attrs                                                   map[string][]byte
}

// Version is one save. Attrs is not listed, since the engine shows it only by a revert.
type Version struct {
	Number, By, Mode, UID, GID int64
	Name, Base, Comment        string
	Saved, Modified            time.Time
	Current, Delta             bool
	Data                       []byte
	Attrs                      map[string][]byte
}

// Hold is a check-out.
type Hold struct {
	By, Base        int64
	Since           time.Time
	Working, Origin string
}

// Name is all that there is under one name.
type Name struct {
	File     *File // nil once deleted
	Deleted  time.Time
	Outdated bool
	Versions []Version
	Hold     *Hold
	Notes    map[string]string
	Below    map[string]*Name
}

// State is the present contents or a checkpoint's.
type State struct {
	Commit, Members int64
	Time            time.Time
	Root            *Name
	Settings        []string // as SUBLIBRARY/*.TYPE KEY=VALUE
}

// Moment is the members and directories of a commit.
type Moment struct {
	State
	Users []int64
	Lost  int64
}

// Listing is a whole library.
type Listing struct {
	UUID                        []byte
	MaxSize, Directories, Bytes int64
	State
	Checkpoints map[string]State
	Moments     []Moment
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// brief returns short bytes as they are, and others by their length and hash.
func brief[T string | []byte](b T) string {
	if len(b) <= 64 {
		return fmt.Sprintf("%q", b)
	}
	return fmt.Sprintf("%d:%.12x", len(b), sha256.Sum256([]byte(b)))
}

func (l Listing) String() string {
	text := fmt.Sprintf("library %x max=%d directories=%d bytes=%d\n%s", l.UUID, l.MaxSize, l.Directories, l.Bytes, l.text())
	for _, name := range slices.Sorted(maps.Keys(l.Checkpoints)) {
		first, rest, _ := strings.Cut(l.Checkpoints[name].text(), "\n")
		text += fmt.Sprintf("checkpoint %q %s listing=%s\n", name, first, brief(rest))
	}
	for _, m := range l.Moments {
		first, rest, _ := strings.Cut(m.text(), "\n")
		text += fmt.Sprintf("moment %s users=%d lost=%d listing=%s\n", first, m.Users, m.Lost, brief(rest))
	}
	return text
}

func (s State) text() string {
	var b strings.Builder
	fmt.Fprintf(&b, "commit=%d time=%s members=%d\n", s.Commit, stamp(s.Time), s.Members)
	for _, setting := range slices.Sorted(slices.Values(s.Settings)) {
		fmt.Fprintln(&b, "setting", setting)
	}
	s.Root.write(&b, "")
	return b.String()
}

func writeMap[T string | []byte](b *strings.Builder, title string, m map[string]T) {
	for _, key := range slices.Sorted(maps.Keys(m)) {
		fmt.Fprintf(b, "%s %q=%s\n", title, key, brief(m[key]))
	}
}

func (n *Name) write(b *strings.Builder, path string) {
	fmt.Fprintln(b, brief(path))
	if f := n.File; f != nil {
		fmt.Fprintf(b, "  id=%d mode=%o owner=%d:%d links=%d size=%d blocks=%d name=%d/%s device=%d lock=%q immediate=%t data=%s\n",
			f.ID, f.Mode, f.UID, f.GID, f.Links, f.Size, f.Blocks, f.Parent, brief(f.Name), f.Device, f.Lock, f.Immediate, brief(f.Data))
		fmt.Fprintln(b, "  times", stamp(f.Created), stamp(f.Modified), stamp(f.Accessed), stamp(f.Changed))
		writeMap(b, "  attribute", f.Attrs)
	}
	if !n.Deleted.IsZero() {
		fmt.Fprintln(b, "  deleted", stamp(n.Deleted))
	}
	if n.Outdated {
		fmt.Fprintln(b, "  outdated")
	}
	if h := n.Hold; h != nil {
		fmt.Fprintf(b, "  hold by=%d base=%d since=%s working=%q origin=%q\n", h.By, h.Base, stamp(h.Since), h.Working, h.Origin)
	}
	writeMap(b, "  note", n.Notes)
	for _, v := range n.Versions {
		fmt.Fprintf(b, "  version %d name=%q base=%q comment=%s by=%d saved=%s current=%t delta=%t mode=%o owner=%d:%d modified=%s data=%s\n",
			v.Number, v.Name, v.Base, brief(v.Comment), v.By, stamp(v.Saved), v.Current, v.Delta, v.Mode, v.UID, v.GID, stamp(v.Modified), brief(v.Data))
	}
	var below strings.Builder
	for _, name := range slices.Sorted(maps.Keys(n.Below)) {
		n.Below[name].write(&below, path+"/"+name)
	}
	if len(n.Below) > 100 {
		fmt.Fprintf(b, "  %d names, listing=%s\n", len(n.Below), brief(below.String()))
	} else {
		b.WriteString(below.String())
	}
}
