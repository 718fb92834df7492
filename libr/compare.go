package libr

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/selector"
)

// A comparison is one COMPARE command. It asks whether the target has all that
// the source has; what only the target has is no difference.
type comparison struct {
	*step
	contents, punching bool
	from, to           sublibrary
	connected          bool // a CONNECT for from and to has been punched
	members, differing int
}

func (s *step) compare(c *command.Command) error {
	work := &comparison{step: s, contents: c.Option("DATA") == "MEMBER", punching: c.Yes("PUNCH")}
	items := c.Items
	if c.Level == command.Member {
		if s.from == (place{}) {
			return errNoConnect
		}
		items = []command.Item{{
			From: command.Name{Library: s.from.library, Sublibrary: s.from.sublibrary},
			To:   command.Name{Library: s.to.library, Sublibrary: s.to.sublibrary},
		}}
	}
	run := func() error {
		for _, item := range items {
			err := s.read(item.From.Library, func(src opened) error {
				return s.read(item.To.Library, func(dst opened) error {
					return src.eachSublibrary(item, func(sub sublibrary) error {
						return work.sublibraries(sub, dst, item.To.Sublibrary, c)
					})
				})
			})
			if err != nil {
				return err
			}
		}
		s.printf("%s COMPARED, %s", count(work.members, "MEMBER", "MEMBERS"),
			count(work.differing, "DIFFERENCE", "DIFFERENCES"))
		return nil
	}
	if work.punching {
		return s.punching(run)
	}
	return run()
}

func (c *comparison) differ(format string, args ...any) {
	c.differing++
	c.warnf(Difference, format, args...)
}

func (c *comparison) sublibraries(from sublibrary, dst opened, name string, cmd *command.Command) (err error) {
	if cmd.Level == command.Library {
		name = from.sublibrary
	}
	c.from, c.connected = from, false
	c.to, err = dst.sublibrary(name)
	if cmd.Level == command.Library && isMissing(err, sublibraryKind) {
		c.differ("SUBLIBRARY %s IS NOT IN %s", from, dst.name)
		return c.card(" COPY SUBLIB=%s:%s", from, place{dst.name, name})
	} else if err != nil {
		return err
	}
	if cmd.Level != command.Member {
		return c.directories(from.info, c.to.info, "", 0)
	}
	for _, p := range pairsOf(cmd.Items) {
		err := c.eachMember(from, []selector.Pattern{p.from}, func(info core.Info) error {
			return c.entries(info, c.to.info.ID, p.from.Rename(info.Name, p.to), "", 0)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *comparison) directories(from, to core.Info, path string, depth int) error {
	if depth > ops.MaxDepth {
		return ops.ErrTooDeep
	}
	entries, err := selector.Entries(c.from.tx, from.ID, func(core.Entry) bool { return true })
	if err != nil {
		return err
	}
	for _, e := range entries {
		info, err := c.from.tx.Lookup(from.ID, e.Name)
		err = errors.Join(c.ctx.Err(), err)
		if err == nil {
			err = c.entries(info, to.ID, e.Name, path, depth)
		}
		if err != nil {
			return err
		}
	}
	if more := to.Size - from.Size; more > 0 && depth == 0 {
		c.printf("NOTE: %s has %s more than %s; compare them the other way round to see which",
			c.to, count(more, "entry", "entries"), c.from)
	}
	return nil
}

func (c *comparison) entries(a core.Info, dir core.ID, name, path string, depth int) error {
	if !a.IsDir() {
		c.members++
	}
	b, err := selector.Find(c.to.tx, dir, name)
	if err == nil && b.Name != name {
		// If the source has that spelling too, the entry is its counterpart.
		if _, twin := c.from.tx.Lookup(a.Parent, b.Name); twin == nil && b.Name != a.Name {
			err = fs.ErrNotExist
		}
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		c.differ("%s%s OF %s IS NOT IN %s", path, a.Name, c.from, c.to)
		if depth > 0 || !a.Mode.IsRegular() {
			return nil
		}
		return c.punchCopy(a.Name, name)
	case err != nil:
		return err
	case a.Mode.Type() != b.Mode.Type():
		c.differ("%s%s IS ANOTHER KIND OF FILE IN %s", path, a.Name, c.to)
	case a.IsDir():
		return c.directories(a, b, path+a.Name+"/", depth+1)
	case c.contents && (a.Mode.IsRegular() || a.Mode.Type() == fs.ModeSymlink):
		where, err := c.firstDifference(a, b, path)
		if where != "" {
			c.differ("%s%s OF %s DIFFERS FROM %s OF %s AT %s", path, a.Name, c.from, b.Name, c.to, where)
		}
		return aboutMember(path+a.Name, err)
	}
	return nil
}

func (c *comparison) punchCopy(from, to string) error {
	if !c.punching {
		return nil
	}
	text := " COPY " + from
	if from != to {
		text += ":" + to
	}
	if cmd, err := command.Parse(text); err != nil || len(cmd.Items) != 1 || patternOf(cmd.Items[0].From).Generic() ||
		cmd.Items[0].From.String() != deck.Upper(from) {
		c.printf("NOTE: no command can name %s, so none is punched for it", from)
		return nil
	}
	if !c.connected {
		c.connected = true
		if err := c.card(" CONNECT SUBLIB=%s:%s", c.from, c.to); err != nil {
			return err
		}
	}
	return c.card("%s", text)
}

func (c *comparison) card(format string, args ...any) error {
	if !c.punching {
		return nil
	}
	return c.newPunch().Statement(fmt.Sprintf(format, args...))
}

// firstDifference says where two members first differ, or returns "". Members
// that give the same cards are the same, however they were saved.
func (c *comparison) firstDifference(a, b core.Info, path string) (string, error) {
	where, err := c.firstDifferentByte(a, b)
	if where == "" || err != nil || !a.Mode.IsRegular() {
		return where, err
	}
	readerA, errA := member.Open(c.from.tx, a, c.page, c.opts.Encoding)
	readerB, errB := member.Open(c.to.tx, b, c.page, c.opts.Encoding)
	if err := cmp.Or(errA, errB); err != nil {
		return "", err
	}
	attrsA, attrsB := readerA.Attrs(), readerB.Attrs()
	padded := attrsA.Format == 'F' && attrsB.Format == 'F'
	if attrsA.Binary && attrsB.Binary || !padded || !attrsA.HasRecords(a.Size) || !attrsB.HasRecords(b.Size) {
		return where, nil
	}
	for record := 1; ; record++ {
		lineA, errA := readerA.Line()
		lineB, errB := readerB.Line()
		endA, endB := errors.Is(errA, io.EOF), errors.Is(errB, io.EOF)
		switch err := cmp.Or(c.ctx.Err(), errA, errB); {
		case endA && endB:
			c.printf("NOTE: %s%s has the same cards in both, saved in different bytes", path, a.Name)
			return "", nil
		case errors.As(err, new(*cards.RecordError)): // it gives no cards, so the bytes count
			return where, nil
		case err != nil && !errors.Is(err, io.EOF):
			return "", err
		case endA || endB || lineA != lineB:
			return fmt.Sprintf("RECORD %d", record), nil
		}
	}
}

func (c *comparison) firstDifferentByte(a, b core.Info) (string, error) {
	srcA, errA := c.from.tx.Reader(a.ID)
	srcB, errB := c.to.tx.Reader(b.ID)
	attrs, _, err := member.ReadAttrs(c.from.tx, a)
	if err = errors.Join(errA, errB, err); err != nil {
		return "", err
	}
	common := min(a.Size, b.Size)
	bufA, bufB := make([]byte, min(common, 128<<10)), make([]byte, min(common, 128<<10))
	var offset, lines int64
	for offset < common {
		n := min(int64(len(bufA)), common-offset)
		_, errA := io.ReadFull(srcA, bufA[:n])
		_, errB := io.ReadFull(srcB, bufB[:n])
		if err := errors.Join(c.ctx.Err(), errA, errB); err != nil {
			return "", err
		}
		same := n
		if !bytes.Equal(bufA[:n], bufB[:n]) {
			for same = 0; bufA[same] == bufB[same]; {
				same++
			}
		}
		offset, lines = offset+same, lines+int64(bytes.Count(bufA[:same], []byte("\n")))
		if same < n {
			break
		}
	}
	switch {
	case offset == a.Size && offset == b.Size:
		return "", nil
	case !attrs.Binary:
		return fmt.Sprintf("RECORD %d", lines+1), nil
	case attrs.HasRecords(a.Size):
		return fmt.Sprintf("RECORD %d", offset/int64(attrs.Length)+1), nil
	}
	return fmt.Sprintf("OFFSET %06X", offset), nil
}
