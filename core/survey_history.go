package core

import (
	"fmt"
	"strings"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/wire"
)

// lineBuilder gathers the entries of the history tree, in order, into lines.
type lineBuilder struct {
	dir  ID
	line *line
	done func(dir ID, l *line) error
}

// add takes the next entry, and returns what is wrong with it apart from an error
// of done.
func (b *lineBuilder) add(e *index.Entry) (defect, err error) {
	if e.Key < idKey(Root) {
		_, _, defect = decodeSetting(e)
		return defect, nil
	}
	dir, name, _, _, ok := splitLineKey(e.Key)
	if !ok {
		return block.Damaged("an entry of the history is malformed"), nil
	}
	if b.line == nil || !strings.HasPrefix(e.Key, b.line.key) {
		err = b.finish()
		b.dir, b.line = dir, &line{key: lineKey(dir, name), name: name}
	}
	return b.line.add(e), err
}

func (b *lineBuilder) finish() error {
	if b.line == nil || b.done == nil {
		return nil
	}
	return b.done(b.dir, b.line)
}

// history checks the settings and every version.
func (s *survey) history() error {
	complain, lines := s.aboutTree("history"), lineBuilder{done: s.line}
	err := s.tx.lib.trees.Walk(s.tx.state.history, s.visitor(HistoryBlock, complain, func(e *index.Entry) error {
		defect, err := lines.add(e)
		if defect != nil {
			complain("%v", defect)
		}
		return err
	}))
	if err != nil {
		return err
	}
	return lines.finish()
}

func (s *survey) line(dir ID, l *line) error {
	defects := s.report.count()
	for _, v := range l.versions {
		complain := func(format string, args ...any) {
			s.defect(joinPath(s.tx.Path(dir), l.name), "version %d: %s", v.Number, fmt.Sprintf(format, args...))
		}
		if err := s.version(l, v, complain); err != nil {
			return err
		}
		for _, e := range v.attrs {
			_, c, _ := decodeAttr(e, v.owner) // The line has only well-formed ones.
			if err := s.chain(c, HistoryBlock, complain); err != nil {
				return err
			}
		}
	}
	if s.report.count() > defects {
		s.badLines = append(s.badLines, l.key)
	}
	return nil
}

func (s *survey) version(l *line, v *version, complain func(string, ...any)) error {
	if err := s.chain(v.chain, HistoryBlock, complain); err != nil || v.distance == 0 || !s.readData {
		return err
	}
	r, err := s.tx.contents(l, v)
	if err == nil {
		err = v.verify(r)
	}
	if err != nil {
		complain("%v", s.noting(err))
	}
	return nil
}

// shares holds the tree of shares against how often each run was reached.
func (s *survey) shares() error {
	complain := func(format string, args ...any) {
		s.wrongShares = true
		s.defect("shared runs", format, args...)
	}
	listed := map[int64]bool{}
	err := s.tx.lib.trees.Walk(s.tx.state.shares, s.visitor(HistoryBlock, complain, func(e *index.Entry) error {
		addr, r := index.KeyNumber(e.Key), wire.NewReader(e.Value)
		if n := r.Int(); n == 0 || n != s.repeats[addr] || e.Key != index.NumberKey(addr) || !e.Ref.IsZero() {
			complain("block %d has %d more users but records %d", addr, s.repeats[addr], n)
		}
		listed[addr] = true
		return nil
	}))
	for addr := range s.repeats {
		if !listed[addr] {
			complain("block %d is used twice", addr)
		}
	}
	return err
}

// checkpoints verifies the blocks that only checkpoints reach. Each was part of a
// commit once, so its checksum says all that there is to say.
func (s *survey) checkpoints() error {
	var all []Checkpoint
	complain, trees := s.aboutTree("checkpoints"), s.tx.lib.trees
	err := trees.Walk(s.tx.state.checkpoints, s.visitor(DescriptorBlock, complain, func(e *index.Entry) error {
		if c, err := decodeCheckpoint(e); err == nil && c.Commit <= s.header.Pinned {
			all = append(all, c)
		} else if e.Key != journalKey || !e.Ref.IsZero() {
			complain("%q is malformed", e.Key)
		}
		return nil
	}))
	s.live = s.reached.Len()
	for _, c := range all {
		var at block.Pointer
		lost := func(err error) error {
			if err != nil {
				s.broken.Add(spanOf(at))
				s.defect("checkpoint "+c.Name, "%v; the checkpoint cannot be mended, only deleted", s.noting(err))
			}
			return s.ctx.Err()
		}
		for _, root := range c.contents.Roots() {
			if err != nil {
				return err
			}
			err = trees.Reach(*root, func(p block.Pointer) (bool, error) {
				if at = p; p.Birth > c.Commit {
					return false, lost(block.Damaged("block %d is younger than the checkpoint", p.Addr))
				} else if s.reached.Add(spanOf(p)) == 0 {
					return false, nil
				} else if s.kinds[CheckpointBlock].Add(spanOf(p)); p.Kind == block.Node || !s.readData {
					return true, nil
				}
				m, err := trees.Store.Read(p)
				if err == nil {
					m.Release()
				}
				return false, lost(err)
			}, lost)
		}
	}
	return err
}
