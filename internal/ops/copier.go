package ops

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/tree"
)

// Copier copies members and whole trees into a library, with their modes, times,
// attributes and links. It merges directories and replaces members. It works inside
// a transaction that its user has begun; [Copy] is a whole operation.
type Copier struct {
	// From is what [Copier.Copy] reads. It may be the same transaction as To.
	From, To *core.Tx

	// Owner gives the mode and owner of the directories that [Copier.CopyFS] defines on
	// the way to its target. The copies get that owner too, unless it is root.
	Owner core.Info

	Date      time.Time // if set, when each copy was created and modified
	KeepLocks bool
	Progress  Progress

	Members int64 // how many it has copied, directories apart

	linked map[core.ID]core.ID // the copy of each member that has several names
}

// Copy copies top, which is in From, to name in the directory dir. Its errors name
// only the member that they are about.
func (c *Copier) Copy(ctx context.Context, top core.Info, dir core.ID, name string) error {
	if c.linked == nil {
		c.linked = map[core.ID]core.ID{}
	}
	// Hard links between directories that are copied in turn are kept. The copy of a
	// single member is not linked to, since the next call may replace it.
	if !top.IsDir() {
		defer clear(c.linked)
	}
	top.Name = name
	importer := tree.NewImporterAt(c.To, dir, c.Owner)
	sink := c.sink(ctx, importer, "")
	visit := func(info core.Info) error {
		if first, ok := c.linked[info.ID]; ok {
			return importer.AddLink(info.Name, first)
		}
		if err := tree.Send(c.From, info, sink); err != nil {
			return err
		}
		if !info.IsDir() && info.Links > 1 {
			c.linked[info.ID] = importer.Last
		}
		return nil
	}
	err := walker{ctx: ctx, tx: c.From, visit: visit, leave: sink.Leave}.walk(top, 0)
	c.Members += importer.Members
	return err
}

// CopyFS copies what the directory from holds in fsys into the directory dir, which it
// defines if need be. If from is a member it is copied itself, and called name unless
// that is empty. Whatever cannot be read fails the copy.
func (c *Copier) CopyFS(ctx context.Context, fsys fs.FS, from Path, dir, name string) error {
	importer, err := tree.NewImporter(c.To, dir, c.Owner)
	if err != nil {
		return err
	}
	var firstUnreadable error
	reader := tree.Reader{FS: fsys, OwnAttrs: true, Unreadable: func(name string, err error) {
		firstUnreadable = cmp.Or(firstUnreadable, from.WrapFS(name, err))
	}}
	err = reader.Read(from.Within, c.sink(ctx, importer, name))
	c.Members += importer.Members
	return cmp.Or(err, firstUnreadable)
}

// sink returns the way of every item into the library.
func (c *Copier) sink(ctx context.Context, importer *tree.Importer, name string) tree.Sink {
	m := &meter{ctx: ctx, progress: c.Progress}
	return tree.Watch(copySink{importer, c, name}, m.step)
}

// copySink makes the changes by which a copy differs from its original.
type copySink struct {
	tree.Sink
	copier *Copier
	name   string // if set, that of the only item
}

func (s copySink) Add(item *tree.Item, contents io.Reader) error {
	info := &item.Info
	info.Name = cmp.Or(s.name, info.Name)
	if !s.copier.KeepLocks {
		info.Lock = ""
	}
	if date := s.copier.Date; !date.IsZero() {
		info.Created, info.Modified = date, date
	}
	return s.Sink.Add(item, contents)
}
