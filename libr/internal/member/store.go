package member

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"time"

	"github.com/librfs/librfs/core"
)

// Store puts a member with new contents in dir. info gives its name, mode,
// owner and times. If info.ID is set, it is the member that is replaced, whose
// user attributes carry over.
func Store(tx *core.Tx, dir core.ID, info core.Info, attrs Attrs, content io.Reader) (core.Info, error) {
	var kept map[string][]byte
	if info.ID != 0 {
		var err error
		if kept, err = readAll(tx, info.ID); err != nil {
			return core.Info{}, err
		}
		delete(kept, Attr)
		delete(kept, TapeAttr)
	}
	buffered := bufio.NewReaderSize(content, headSize)
	head, err := buffered.Peek(headSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return core.Info{}, err
	}
	// Most members are plain text, and need no attribute to say so.
	plain := attrs.complete() == Attrs{}.complete() && !looksBinary(info.Name, head)
	if info, err = tx.Put(dir, info.Name, info, buffered); err != nil {
		return core.Info{}, err
	}
	if err = writeAll(tx, info.ID, kept); err != nil || plain {
		return info, err
	}
	return info, WriteAttrs(tx, info.ID, attrs)
}

func readAll(tx *core.Tx, id core.ID) (map[string][]byte, error) {
	names, err := tx.Attrs(id)
	values := make(map[string][]byte, len(names))
	for _, name := range names {
		if err == nil {
			values[name], err = tx.Attr(id, name)
		}
	}
	return values, err
}

func writeAll(tx *core.Tx, id core.ID, values map[string][]byte) error {
	for name, value := range values {
		if err := tx.SetAttr(id, name, value); err != nil {
			return err
		}
	}
	return nil
}

// MaxDepth is how deep folders may lie in a sublibrary that is copied, compared
// or searched for locks. A path on Linux cannot name a deeper one.
const MaxDepth = 2048

// ErrTooDeep means that folders lie deeper than MaxDepth.
var ErrTooDeep = fmt.Errorf("folders lie more than %d deep", MaxDepth)

// Walk calls fn for top and for all that lies under it, parents first.
func Walk(ctx context.Context, tx *core.Tx, top core.Info, fn func(core.Info) error) error {
	var walk func(info core.Info, depth int) error
	walk = func(info core.Info, depth int) error {
		if depth > MaxDepth {
			return ErrTooDeep
		}
		if err := errors.Join(ctx.Err(), fn(info)); err != nil || !info.IsDir() {
			return err
		}
		for e, err := range tx.List(info.ID, "") {
			var inner core.Info
			if err == nil {
				inner, err = tx.Lookup(info.ID, e.Name)
			}
			if err == nil {
				err = walk(inner, depth+1)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
	return walk(top, 0)
}

// A Copier copies members and whole trees with their modes, owners, attributes
// and links. From and To may be the same transaction.
type Copier struct {
	From, To  *core.Tx
	Date      time.Time // if set, the creation date of each copy
	KeepLocks bool
	Members   int // how many it has copied

	copies map[core.ID]core.ID // of directories, and of members with hard links
}

// Copy copies top to name in dir. It replaces a member, but not a directory.
func (c *Copier) Copy(ctx context.Context, top core.Info, dir core.ID, name string) error {
	if c.copies == nil {
		c.copies = map[core.ID]core.ID{}
	}
	var folders []core.Info
	err := Walk(ctx, c.From, top, func(info core.Info) error {
		if !c.Date.IsZero() {
			info.Created, info.Modified = c.Date, c.Date
		}
		if info.IsDir() {
			folders = append(folders, info)
		}
		if info.ID == top.ID {
			return c.one(ctx, info, dir, name)
		}
		return c.one(ctx, info, c.copies[info.Parent], info.Name)
	})
	for _, folder := range folders { // filling them has moved their times
		if err == nil {
			_, err = c.To.Change(c.copies[folder.ID], func(i *core.Info) { i.Modified = folder.Modified })
		}
	}
	if !top.IsDir() { // the next may replace it, and is no part of the same tree
		clear(c.copies)
	}
	return err
}

func (c *Copier) one(ctx context.Context, info core.Info, dir core.ID, name string) error {
	if info.Mode.IsRegular() {
		c.Members++
	}
	if first, ok := c.copies[info.ID]; ok && !info.IsDir() {
		_, err := c.To.Link(dir, name, first)
		return err
	}
	attrs, err := readAll(c.From, info.ID)
	if err != nil {
		return err
	}
	lock := info.Lock
	info.Lock = ""
	var made core.Info
	if info.Mode.IsRegular() || info.Mode.Type() == fs.ModeSymlink {
		var src io.Reader
		if src, err = c.From.Reader(info.ID); err == nil {
			made, err = c.To.Put(dir, name, info, interruptible{ctx, src})
		}
	} else {
		made, err = c.To.Create(dir, name, info)
	}
	if err == nil {
		err = writeAll(c.To, made.ID, attrs)
	}
	if err == nil && c.KeepLocks && lock != "" {
		_, err = c.To.Change(made.ID, func(i *core.Info) { i.Lock = lock })
	}
	if info.IsDir() || info.Links > 1 {
		c.copies[info.ID] = made.ID
	}
	if err != nil && !strings.HasPrefix(err.Error(), name+": ") {
		err = fmt.Errorf("%s: %w", name, err)
	}
	return err
}

type interruptible struct {
	ctx context.Context
	src io.Reader
}

func (r interruptible) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.src.Read(p)
}
