package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/space"
)

// LostName is the sublibrary into which Repair puts what it salvages.
const LostName = "LOST"

// repair is one run of Repair. It holds the committer's and the writer's lock.
type repair struct {
	ctx      context.Context
	lib      *Library
	progress func(done, total int64)
	actions  []string
	omitted  int64
	moved    []Change // names that were taken away

	// accounted are the blocks that a pointer has named. One that holds something
	// other than its pointer said is out of date or out of place, and no stray.
	accounted space.Set

	// guessing is set if the bitmap was lost, so that unreached blocks may be of
	// any age.
	guessing bool

	// doubtful is the commit up to which they may be, because blocks that old are
	// held for checkpoints after they have left the library itself.
	doubtful int64

	treesLost bool
}

func (r *repair) did(format string, args ...any) {
	if len(r.actions) == maxDefects {
		r.omitted++
	} else {
		r.actions = append(r.actions, fmt.Sprintf(format, args...))
	}
}

// Repair makes a damaged library sound, in one commit, and says what it did.
//
// It rebuilds damaged indexes from their readable parts, corrects counters and
// frees leaked blocks. A member that has lost its name, its descriptor or some of
// its bytes moves to the sublibrary LOST, with zeros for the bytes that are gone.
// An old version that is damaged goes there too. No readable data is discarded. A
// checkpoint never changes, so a damaged one stays so until it is deleted.
// If the device fails to read, as opposed to
// returning wrong bytes, Repair stops. Writers wait until it is done.
func (l *Library) Repair(ctx context.Context, progress func(done, total int64)) (actions []string, err error) {
	if progress == nil {
		progress = func(int64, int64) {}
	}
	r := &repair{ctx: ctx, lib: l, progress: progress}
	before, err := l.pin()
	if err != nil {
		return nil, err
	}
	defer l.unpin(before.commit)
	if err = r.run(); r.omitted > 0 {
		r.actions = append(r.actions, fmt.Sprintf("and %d more", r.omitted))
	}
	err = errors.Join(err, l.View(func(after *Tx) error {
		l.announce(before, after.state, nil)
		return nil
	}))
	for _, c := range r.moved {
		l.watchers.tell(c, nil)
	}
	return r.actions, err
}

func (r *repair) run() error {
	l := r.lib
	end, _ := l.beginLongWork() // A library that cannot commit needs the repair most.
	defer end()
	l.committer.Lock()
	defer l.committer.Unlock()
	l.dropHostCache()
	if err := r.mend(); err != nil {
		return err
	}
	// The limit must not keep a repair from its commit.
	l.space.SetMaxSize(0)
	defer func() { l.space.SetMaxSize(l.current().maxSize) }()
	if err := l.commitAll(nil); err != nil {
		return err
	}
	return l.mirror()
}

func (r *repair) mend() error {
	l := r.lib
	l.writer.Lock()
	defer l.writer.Unlock()
	if err := l.writable(); err != nil {
		return err
	}
	if l.space == nil {
		if err := r.startAllocator(); err != nil {
			return err
		}
	}
	l.space.SetMaxSize(0)
	defer l.space.SetMaxSize(l.state.maxSize)
	defer l.dropStaleDrafts(l.state)
	s, err := r.survey(true)
	if err == nil && s.treesLost {
		r.treesLost = true
		// What lay under the damage comes into view, and needs checking too.
		if err = r.salvage(s, (*salvage).trees); err == nil {
			s, err = r.survey(true)
		}
	}
	if err == nil {
		err = r.salvage(s, (*salvage).members)
	}
	if err == nil {
		s, err = r.survey(false)
	}
	if err == nil && s.wrongShares {
		if err = r.salvage(s, (*salvage).shares); err == nil {
			s, err = r.survey(false)
		}
	}
	if err != nil {
		return err
	} else if s.incomplete {
		return block.Damaged("what was just written cannot be read back; the disk is failing")
	}
	if n := l.keepOnly(s); n > 0 {
		r.did("freed %d blocks that held nothing of use", n)
	}
	return nil
}

// survey stores the present state and surveys it. From then on no block that it
// reached can be overwritten.
func (r *repair) survey(readData bool) (*survey, error) {
	l := r.lib
	if l.space != nil {
		if err := l.storeState(); err != nil {
			return nil, err
		}
	}
	s := l.newSurvey(r.ctx, l.header(l.state))
	if s.readData = readData; readData {
		s.progress = r.progress
	}
	if err := s.run(); err != nil {
		return nil, err
	} else if s.failure != nil {
		return nil, fmt.Errorf("%w; copy the library to a sound disk, with ddrescue for example, and repair the copy", s.failure)
	}
	if s.header.Held > 0 {
		r.doubtful = max(r.doubtful, cmp.Or(s.header.Pinned, s.header.Commit))
	}
	if l.space != nil {
		l.space.Adopt(&s.reached)
	}
	return s, nil
}

// startAllocator starts from a bitmap that covers all that may be of use.
func (r *repair) startAllocator() error {
	l := r.lib
	s, err := r.survey(false)
	if err != nil {
		return err
	}
	size, err := l.device.Size()
	if err != nil {
		return err
	}
	// What starts in the file is sound if only zeros were cut off it.
	var file space.Set
	file.Add(space.Span{Addr: block.First, Len: size/block.Size + block.Count(block.ControlSize+block.MaxPayload) - block.First})
	used, own := s.used, s.own
	if r.guessing = used == nil; r.guessing {
		used, own = new(space.Set), new(space.Set)
		if s.incomplete {
			if err := r.probe(file.Without(&s.reached), func(m *block.Image) { used.Add(spanOf(m.Pointer)) }); err != nil {
				return err
			}
		}
	}
	for span := range s.reached.Without(s.reached.Without(&file)).Spans() {
		used.Add(span)
	}
	return l.startAllocator(used, own)
}

// probe calls found for each sound node or run that starts in blocks.
func (r *repair) probe(blocks *space.Set, found func(*block.Image)) error {
	for span := range blocks.Spans() {
		for addr := span.Addr; addr < span.End(); {
			m, err := r.lib.blocks.Probe(addr)
			switch {
			case r.ctx.Err() != nil:
				return r.ctx.Err()
			case errors.Is(err, ErrDamaged):
				addr++
			case err != nil:
				return err
			default:
				found(m)
				addr += m.Pointer.Blocks()
				m.Release()
			}
		}
	}
	return nil
}

// salvage runs one step in a transaction, with the blocks that s did not reach.
func (r *repair) salvage(s *survey, step func(*salvage) error) error {
	v := &salvage{repair: r, survey: s, strays: map[int64][]stray{}}
	for span := range s.reached.Spans() {
		r.accounted.Add(span)
	}
	err := r.probe(r.lib.space.Used().Without(&r.accounted), func(m *block.Image) {
		if stamp := m.Stamp(); stamp.Kind == block.Run || stamp.Position == 1 {
			v.strays[stamp.Owner] = append(v.strays[stamp.Owner], stray{m.Pointer, stamp.Position, stamp.Owner})
		}
	})
	if err != nil {
		return err
	}
	return r.lib.transact(func(tx *Tx) error {
		v.tx = tx
		tx.edits++
		return step(v)
	})
}
