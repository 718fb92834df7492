package core

import (
	"fmt"
	"io"
	"io/fs"
	"strings"
	"sync"
	"time"

	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
)

var copyBuffers = sync.Pool{New: func() any { return new([chain.SlotSize]byte) }}

// Create makes a directory, an empty member or a special file, as info.Mode
// says, under a name that dir does not have yet.
func (tx *Tx) Create(dir ID, name string, info Info) (Info, error) {
	info, err := tx.create(dir, name, info, nil, false)
	return info, named(name, err)
}

// Symlink makes a symbolic link under a name that dir does not have yet.
func (tx *Tx) Symlink(dir ID, name string, info Info, target string) (Info, error) {
	info.Mode = fs.ModeSymlink | fs.ModePerm
	info, err := tx.create(dir, name, info, strings.NewReader(target), false)
	return info, named(name, err)
}

// Put stores a member with the given contents, in place of any that has the
// name. As when one file is renamed over another, it is a new member with a new
// ID, and those who have the old one open keep that. If info.Mode is that of a
// symbolic link, the contents are its target.
func (tx *Tx) Put(dir ID, name string, info Info, contents io.Reader) (Info, error) {
	if !info.Mode.IsRegular() && info.Mode.Type() != fs.ModeSymlink {
		return Info{}, named(name, invalid("only a member or a symbolic link has contents"))
	}
	info, err := tx.create(dir, name, info, contents, true)
	return info, named(name, err)
}

func (tx *Tx) create(dir ID, name string, info Info, contents io.Reader, replace bool) (Info, error) {
	parent, old, err := tx.vacancy(dir, name, info.Mode, replace)
	if err != nil {
		return Info{}, err
	}
	d, err := tx.newDescriptor(info)
	if err != nil {
		return Info{}, err
	}
	line, err := tx.lineToChange(parent, name, old)
	if err != nil {
		return Info{}, err
	} else if mode := line.policy.initialMode; mode != nil && old == nil && d.Mode.IsRegular() && len(line.versions) == 0 {
		d.Mode = *mode
	}
	claim := tx.lib.space.Claim()
	defer claim.Rollback()
	if contents != nil {
		c, err := tx.writeChain(int64(d.ID), contents, claim)
		if err != nil {
			return Info{}, err
		}
		d.setChain(c)
	}
	if d.Mode.Type() == fs.ModeSymlink && (d.Size == 0 || d.Size > maxTarget) {
		return Info{}, invalid("a symbolic link's target has 1 to %d bytes", maxTarget)
	}
	tx.editor.Claim.Merge(claim)
	if old != nil {
		tx.retire(line, old)
		tx.unlink(parent, name, old)
	}
	tx.enter(parent, name, d)
	if tx.arrive(line, d, contents != nil) {
		tx.shareWithMember(line, d)
	}
	tx.add(d)
	tx.storeLine(line)
	tx.store(parent)
	return d.Info, tx.done()
}

// vacancy checks that something of the given mode may get a name in dir. It
// returns the directory, and what has the name now if that may be replaced.
func (tx *Tx) vacancy(dir ID, name string, mode fs.FileMode, replace bool) (parent, old *descriptor, err error) {
	if err := tx.writable(); err != nil {
		return nil, nil, err
	}
	if parent, err = tx.loadDir(dir); err != nil {
		return nil, nil, err
	}
	old, err = tx.find(parent, name)
	switch {
	case err != nil:
	case old != nil && !replace:
		err = fs.ErrExist
	case dir == Root && name == CheckpointsName, parent.Parent == Root && name == VersionsName:
		err = ErrReserved
	case old != nil && old.IsDir() && !mode.IsDir():
		err = ErrIsDir
	case dir == Root && !mode.IsDir():
		err = ErrLevel
	case old != nil && !old.IsDir() && mode.IsDir():
		err = ErrNotDir
	case old != nil:
		err = old.removable()
	}
	return parent, old, err
}

// newDescriptor returns the descriptor that the next ID would have with info.
func (tx *Tx) newDescriptor(info Info) (*descriptor, error) {
	if tx.state.nextID > MaxID {
		return nil, fmt.Errorf("%w: the library has used all its member numbers", errLimit)
	}
	d := &descriptor{Info: Info{ID: tx.state.nextID, Mode: info.Mode.Type(), Links: 1}}
	if kindOf(info.Mode) == 0 {
		return nil, invalid("%v is no kind of file", info.Mode)
	} else if d.IsDir() {
		d.Links = 2
	}
	for _, t := range []*time.Time{&info.Created, &info.Modified, &info.Accessed} {
		if t.IsZero() {
			*t = tx.now
		}
	}
	return d, tx.assign(d, info)
}

// assign gives d the fields of info that a caller may set.
func (tx *Tx) assign(d *descriptor, info Info) error {
	if len(info.Lock) > maxLock {
		return invalid("a lock id has at most %d bytes", maxLock)
	}
	d.Mode = d.Mode.Type() | info.Mode&settableBits
	d.UID, d.GID, d.Device, d.Lock, d.Immediate = info.UID, info.GID, info.Device, info.Lock, info.Immediate
	d.Created, d.Modified, d.Accessed, d.Changed = info.Created, info.Modified, info.Accessed, tx.now
	return nil
}

// writeChain stores contents as a new chain, whose blocks it adds to claim.
func (tx *Tx) writeChain(owner int64, contents io.Reader, claim *space.Claim) (chain.Chain, error) {
	l := tx.lib
	draft := l.chains.Draft(chain.Chain{Owner: owner}, l.space, l.tuning.nodeSize)
	defer draft.Discard()
	buffer := copyBuffers.Get().(*[chain.SlotSize]byte)
	defer copyBuffers.Put(buffer)
	if _, err := io.CopyBuffer(io.NewOffsetWriter(draft, 0), struct{ io.Reader }{contents}, buffer[:]); err != nil {
		return chain.Chain{}, err
	}
	c, err := draft.Finish()
	if err == nil {
		claim.Merge(draft.Claim())
	}
	return c, err
}

// add stores a descriptor from newDescriptor.
func (tx *Tx) add(d *descriptor) {
	tx.state.nextID++
	tx.adds = true
	tx.count(d, 1)
	tx.store(d)
}

// count adds d to the totals, or with sign -1 takes it off.
func (tx *Tx) count(d *descriptor, sign int64) { tx.state.Count(d.IsDir(), d.Size, sign) }

func (tx *Tx) store(d *descriptor) { tx.put(&tx.state.descriptors, d.entry()) }

// Change lets fn alter those fields of an Info that a caller may set, and
// returns the result. The type bits of the mode stay.
func (tx *Tx) Change(id ID, fn func(*Info)) (Info, error) {
	if err := tx.writable(); err != nil {
		return Info{}, err
	}
	d, err := tx.load(id)
	if err != nil {
		return Info{}, err
	}
	info := d.Info
	fn(&info)
	if info.Lock != "" && d.Lock == "" && tx.lib.members.HasWriter(record.ID(id)) {
		return Info{}, named(d.Name, ErrBusy)
	}
	if err := tx.assign(d, info); err != nil {
		return Info{}, named(d.Name, err)
	}
	tx.store(d)
	return d.Info, tx.done()
}
