package fsck

import (
	"context"
	"errors"
	"fmt"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
)

// LostName is the sublibrary into which a repair puts what it salvages.
const LostName = "LOST"

// Library is what a repair needs of a library. The caller keeps other writers out.
type Library struct {
	Device blockdev.Device
	Blocks *block.Store

	// Allocator returns nil until StartAllocator has given it a bitmap to start from.
	Allocator      func() *space.Allocator
	StartAllocator func(used, own *space.Set) error

	// StoreState writes the present state to the device, and returns its header.
	StoreState func() (header.Header, error)

	// Transact runs a write transaction.
	Transact func(func(*edit.Tx, Mkdir) error) error

	// KeepOnly frees the blocks that a check did not reach.
	KeepOnly func(Result)
}

// Mkdir makes a sublibrary in the transaction that it was given with.
type Mkdir func(name string, access record.Access) (record.ID, error)

// Name is an entry of a directory.
type Name struct {
	Dir  record.ID
	Name string
}

// Repair makes the present state of lib sound, for the caller to commit. Even after an
// error it returns what it did, and the names that it took away.
func Repair(
	ctx context.Context, lib Library, progress func(done, total int64),
) (actions []string, moved []Name, err error) {
	r := &repair{ctx: ctx, lib: lib, progress: progress, inline: map[record.ID]string{}}
	err = r.run()
	if r.omitted > 0 {
		r.actions = append(r.actions, fmt.Sprintf("and %d more", r.omitted))
	}
	return r.actions, r.moved, err
}

// repair is one run of Repair.
type repair struct {
	ctx      context.Context
	lib      Library
	progress func(done, total int64)
	actions  []string
	omitted  int64
	moved    []Name

	// accounted are the blocks that a pointer has named. One that holds something
	// other than its pointer said is out of date or out of place, and no stray.
	accounted space.Set

	// listed are the blocks of the past, and of their list. To free those is no repair.
	listed space.Set

	// inline are the contents of small members whose descriptors are lost.
	inline map[record.ID]string

	// guessing is set if the bitmap was lost, so that unreached blocks may be of
	// any age.
	guessing bool

	// doubtful is a commit. An unreached block that is no younger may be out of date,
	// because it was held after it had left the library, and the list of those is lost.
	doubtful int64

	started   bool // it has changed the state, which then has no list of held blocks
	treesLost bool // one of the library's own trees had to be rebuilt
}

func (r *repair) did(format string, args ...any) {
	if len(r.actions) == maxDefects {
		r.omitted++
	} else {
		r.actions = append(r.actions, fmt.Sprintf(format, args...))
	}
}

func (r *repair) run() error {
	if r.lib.Allocator() == nil {
		if err := r.startAllocator(); err != nil {
			return err
		}
	}
	r.lib.Allocator().SetMaxSize(0)
	c, err := r.check(true)
	if err == nil && c.treesLost {
		r.treesLost = true
		// What lay under the damage comes into view, and needs checking too.
		if err = r.salvage(c, (*salvage).trees); err == nil {
			c, err = r.check(true)
		}
	}
	if err == nil {
		err = r.salvage(c, (*salvage).members)
	}
	if err == nil {
		// Damaged runs that the members have let go of may still be in moments.
		c, err = r.check(!c.report.Sound() && c.header.Moments.Kind != 0)
	}
	if err == nil && len(c.spoiled) > 0 {
		if err = r.salvage(c, (*salvage).moments); err == nil {
			c, err = r.check(false)
		}
	}
	if err == nil && c.wrongShares {
		if err = r.salvage(c, (*salvage).shares); err == nil {
			c, err = r.check(false)
		}
	}
	if err != nil {
		return err
	}
	if c.incomplete {
		return block.Damaged("what was just written cannot be read back; the disk is failing")
	}
	if n := r.lib.Allocator().Used().Without(&c.reached).Without(&r.listed).Len(); n > 0 {
		r.did("freed %d blocks that held nothing of use", n)
	}
	r.lib.KeepOnly(c.result())
	return nil
}

// check stores the present state and checks it. From then on no block that it
// reached can be overwritten.
func (r *repair) check(readData bool) (*checker, error) {
	h, err := r.lib.StoreState()
	if err != nil {
		return nil, err
	}
	c := newChecker(r.ctx, r.lib.Device, h)
	c.readData = readData
	if readData {
		c.progress = r.progress
	}
	if err := c.run(); err != nil {
		return nil, err
	}
	if c.failure != nil {
		return nil, fmt.Errorf("%w; copy the library to a sound disk, with ddrescue for example, and repair the copy",
			c.failure)
	}
	switch {
	case !c.heldInDoubt || r.started:
	case c.header.Moments.Kind != 0 || c.header.Pinned == 0:
		r.doubtful = c.header.Commit
	default:
		r.doubtful = c.header.Pinned
	}
	if allocator := r.lib.Allocator(); allocator != nil {
		allocator.Adopt(&c.reached)
	}
	return c, nil
}

// startAllocator starts from a bitmap that covers all that may be of use.
func (r *repair) startAllocator() error {
	c, err := r.check(false)
	if err != nil {
		return err
	}
	size, err := r.lib.Device.Size()
	if err != nil {
		return err
	}
	// What starts in the file is sound if only zeros were cut off it.
	var file space.Set
	end := size/block.Size + block.Count(block.ControlSize+block.MaxPayload)
	file.Add(space.Span{Addr: block.First, Len: end - block.First})
	used, own := c.used, c.own
	r.guessing = used == nil
	if r.guessing {
		used, own = new(space.Set), new(space.Set)
		if c.incomplete {
			found := func(m *block.Image) { used.Add(record.SpanOf(m.Pointer)) }
			if err := r.probe(file.Without(&c.reached), found); err != nil {
				return err
			}
		}
	}
	for span := range c.reached.Without(c.reached.Without(&file)).Spans() {
		used.Add(span)
	}
	return r.lib.StartAllocator(used, own)
}

// probe calls found for each sound node or run that starts in blocks.
func (r *repair) probe(blocks *space.Set, found func(*block.Image)) error {
	for span := range blocks.Spans() {
		for addr := span.Addr; addr < span.End(); {
			m, err := r.lib.Blocks.Probe(addr)
			switch {
			case r.ctx.Err() != nil:
				return r.ctx.Err()
			case errors.Is(err, block.ErrDamaged):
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

// salvage runs one step in a transaction, with the blocks that c did not reach.
func (r *repair) salvage(c *checker, step func(*salvage) error) error {
	v := &salvage{repair: r, found: c, strays: map[int64][]stray{}}
	// What a moment shares with the library may lie under a node that only the library has lost.
	known := []*space.Set{c.live, &c.held}
	if c.heldInDoubt && c.header.Moments.Kind == 0 {
		known[0] = &c.reached
	}
	for _, set := range known {
		for span := range set.Spans() {
			r.accounted.Add(span)
		}
	}
	for _, set := range []*space.Set{&c.held, &c.kinds[CheckpointBlock]} {
		for span := range set.Spans() {
			r.listed.Add(span)
		}
	}
	r.started = true
	err := r.probe(r.lib.Allocator().Used().Without(&r.accounted), func(m *block.Image) {
		if stamp := m.Stamp(); stamp.Kind == block.Run || stamp.Position == 1 {
			v.strays[stamp.Owner] = append(v.strays[stamp.Owner], stray{m.Pointer, stamp.Position, stamp.Owner})
		}
	})
	if err != nil {
		return err
	}
	return r.lib.Transact(func(tx *edit.Tx, mkdir Mkdir) error {
		v.tx, v.mkdir = tx, mkdir
		tx.Edits++
		// Blocks move between members and what is kept, so the list is made anew at the end.
		tx.State.HeldList.Root, tx.State.Unlisted, tx.State.Rebased = index.Ref{}, true, tx.State.Commit
		return step(v)
	})
}
