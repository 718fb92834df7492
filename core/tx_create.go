package core

import (
	"io"
	"io/fs"
	"strings"
	"time"

	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
)

// Create makes a directory, an empty member or a special file, as info.Mode
// says, under a name that dir does not have yet.
func (tx *Tx) Create(dir ID, name string, info Info) (Info, error) {
	info, err := tx.create(dir, name, info, nil, false)
	return info, named(name, err)
}

// Symlink makes a symbolic link under a name that dir does not have yet.
func (tx *Tx) Symlink(dir ID, name string, info Info, target string) (Info, error) {
	info.Mode = fs.ModeSymlink | fs.ModePerm
	info, err := tx.create(dir, name, info, tx.writing(strings.NewReader(target)), false)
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
	info, err := tx.create(dir, name, info, tx.writing(contents), true)
	return info, named(name, err)
}

// filler makes the contents of a new member, and adds the blocks that it takes to claim.
type filler func(owner int64, claim *space.Claim) (chain.Chain, error)

// writing returns the filler that stores contents, which may be nil.
func (tx *Tx) writing(contents io.Reader) filler {
	if contents == nil {
		return nil
	}
	var first chain.Compressed
	if c, ok := contents.(*Compressed); ok {
		first = c.first
	}
	return func(owner int64, claim *space.Claim) (chain.Chain, error) {
		return tx.edit.WriteChainFrom(owner, contents, first, claim)
	}
}

func (tx *Tx) create(dir ID, name string, info Info, contents filler, replace bool) (Info, error) {
	parent, old, err := tx.vacancy(dir, name, info.Mode, replace)
	if err != nil {
		return Info{}, err
	}
	d, err := tx.newDescriptor(info)
	if err != nil {
		return Info{}, err
	}
	past, err := tx.historyToChange(parent, name, old)
	if err != nil {
		return Info{}, err
	}
	if mode := past.Policy.InitialMode; mode != nil && old == nil && d.Mode.IsRegular() && len(past.Versions) == 0 {
		d.Mode = *mode
	}
	claim := tx.edit.Space.Claim()
	defer claim.Rollback()
	if contents != nil {
		c, err := contents(int64(d.ID), claim)
		if err != nil {
			return Info{}, err
		}
		d.SetChain(c)
	}
	if d.Mode.Type() == fs.ModeSymlink && (d.Size == 0 || d.Size > maxTarget) {
		return Info{}, invalid("a symbolic link's target has 1 to %d bytes", maxTarget)
	}
	tx.edit.Editor.Claim.Merge(claim)
	if old != nil {
		past.Replace(&tx.edit, old)
		tx.edit.Unlink(parent, name, old)
	} else if d.Mode.IsRegular() {
		tx.takeHistoryBack(parent, past)
	}
	tx.edit.AddName(parent, name, d)
	if past.RecordSave(&tx.edit, d, contents != nil) {
		past.ShareWithMember(&tx.edit, d)
	}
	tx.edit.Add(d)
	past.Store(&tx.edit)
	tx.edit.Store(parent)
	return infoOf(d), tx.edit.Done()
}

// vacancy checks that something of the given mode may get a name in dir. It
// returns the directory, and what has the name now if that may be replaced.
func (tx *Tx) vacancy(dir ID, name string, mode fs.FileMode, replace bool) (parent, old *record.Descriptor, err error) {
	if err := tx.edit.Writable(); err != nil {
		return nil, nil, err
	}
	if parent, err = tx.view.LoadDir(record.ID(dir)); err != nil {
		return nil, nil, err
	}
	old, err = tx.view.Find(parent, name)
	switch {
	case err != nil:
	case old != nil && !replace:
		err = fs.ErrExist
	case dir == Root && name == CheckpointsName, parent.Parent == record.Root && name == VersionsName:
		err = ErrReserved
	case old != nil && old.IsDir() && !mode.IsDir():
		err = ErrIsDir
	case dir == Root && !mode.IsDir():
		err = ErrLevel
	case old != nil && !old.IsDir() && mode.IsDir():
		err = ErrNotDir
	case old != nil:
		err = checkRemovable(old)
	}
	return parent, old, err
}

// newDescriptor returns the descriptor that the next ID would have with info.
func (tx *Tx) newDescriptor(info Info) (*record.Descriptor, error) {
	d, err := tx.edit.NewDescriptor(info.Mode)
	if err != nil {
		return nil, err
	}
	for _, t := range []*time.Time{&info.Created, &info.Modified, &info.Accessed} {
		if t.IsZero() {
			*t = tx.edit.Now
		}
	}
	return d, tx.assign(d, info)
}

// assign gives d the fields of info that a caller may set.
func (tx *Tx) assign(d *record.Descriptor, info Info) error {
	if len(info.Lock) > record.MaxLock {
		return invalid("a lock id has at most %d bytes", record.MaxLock)
	}
	d.Mode = d.Mode.Type() | info.Mode&record.SettableBits
	d.UID, d.GID, d.Device, d.Lock, d.Immediate = info.UID, info.GID, info.Device, info.Lock, info.Immediate
	d.Created, d.Modified, d.Accessed, d.Changed = info.Created, info.Modified, info.Accessed, tx.edit.Now
	return nil
}

// Change lets fn alter those fields of an Info that a caller may set, and
// returns the result. The type bits of the mode stay.
func (tx *Tx) Change(id ID, fn func(*Info)) (Info, error) {
	if err := tx.edit.Writable(); err != nil {
		return Info{}, err
	}
	d, err := tx.view.Load(record.ID(id))
	if err != nil {
		return Info{}, err
	}
	info := infoOf(d)
	fn(&info)
	if info.Lock != "" && d.Lock == "" && tx.lib.members.HasWriter(record.ID(id)) {
		return Info{}, named(d.Name, ErrBusy)
	}
	if err := tx.assign(d, info); err != nil {
		return Info{}, named(d.Name, err)
	}
	tx.edit.Store(d)
	return infoOf(d), tx.edit.Done()
}
