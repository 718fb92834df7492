package ops

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os/user"
	"strconv"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// Caller is the user who asks for an operation. History records them, write control
// goes by them, and what is made belongs to them.
type Caller struct {
	UID, GID uint32
	Umask    fs.FileMode
	Zone     *time.Location // of the times in messages; nil is this process's
}

// NewDirectory returns the mode and owner of a directory that c makes.
func (c Caller) NewDirectory() core.Info {
	return core.Info{Mode: fs.ModeDir | 0o777&^c.Umask, UID: c.UID, GID: c.GID}
}

// Update runs fn as a transaction of c in the library of p. If the library is full,
// it makes room and runs fn again. Other writers wait meanwhile, so fn must not wait
// for the caller's terminal, files or network. If ctx ends before the transaction has
// its turn, fn is not run.
func (c Caller) Update(ctx context.Context, store *catalog.Store, p Path, fn func(*core.Tx) error) error {
	if err := p.Changeable(); err != nil {
		return err
	}
	lib, err := p.Open(store)
	if err != nil {
		return err
	}
	return c.transactWithRoom(ctx, lib, fn)
}

// UpdateOrCreate is like [Caller.Update], but defines a library that is missing. That
// appears only if fn succeeds.
func (c Caller) UpdateOrCreate(
	ctx context.Context, store *catalog.Store, library string, fn func(*core.Tx) error,
) error {
	lib, err := store.Library(library)
	if errors.Is(err, fs.ErrNotExist) {
		fill := func(lib *core.Library) error { return c.transact(ctx, lib, fn) }
		_, err := store.Create(library, catalog.Definition{Root: c.NewDirectory(), Fill: fill})
		return err
	}
	if err != nil {
		return err
	}
	return c.transactWithRoom(ctx, lib, fn)
}

// transact runs fn once. No history gives way to it.
func (c Caller) transact(ctx context.Context, lib *core.Library, fn func(*core.Tx) error) error {
	return lib.Update(c.acting(ctx, fn))
}

func (c Caller) transactWithRoom(ctx context.Context, lib *core.Library, fn func(*core.Tx) error) error {
	if err := lib.ApplyWithRoom(c.acting(ctx, fn)); err != nil {
		return err
	}
	return lib.Sync()
}

// unfinished adds to the error of an update what became of it. done is such as "copied to".
func unfinished(done string, to Path, err error) error {
	if errors.Is(err, core.ErrUnsent) {
		return fmt.Errorf("everything was %s %s, and %w", done, to, err)
	}
	return fmt.Errorf("nothing was %s %s: %w", done, to, err)
}

func (c Caller) acting(ctx context.Context, fn func(*core.Tx) error) func(*core.Tx) error {
	return func(tx *core.Tx) error {
		// The caller may have given up while another writer had the library.
		if err := ctx.Err(); err != nil {
			return err
		}
		tx.As(c.UID)
		return fn(tx)
	}
}

// updateFor is like [Caller.Update], on behalf of the user with that name or number.
// An empty name is c.
func (c Caller) updateFor(
	ctx context.Context, store *catalog.Store, p Path, name string, fn func(*core.Tx) error,
) error {
	uid := c.UID
	if name != "" {
		var err error
		uid, err = LookUpUser(name)
		if err != nil {
			return err
		}
	}
	return c.Update(ctx, store, p, func(tx *core.Tx) error {
		root, err := tx.Stat(core.Root)
		if err != nil {
			return p.Wrap(err)
		}
		if uid != c.UID && c.UID != 0 && c.UID != root.UID {
			return fmt.Errorf("only root and the owner of %s may act for another user", p.Library)
		}
		tx.As(uid)
		return fn(tx)
	})
}

// LookUpUser returns the number of a user who is given by name or by number.
func LookUpUser(name string) (uint32, error) {
	number := name
	if u, err := user.Lookup(name); err == nil {
		number = u.Uid
	}
	uid, err := strconv.ParseUint(number, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("there is no user %q; give a name or a number", name)
	}
	return uint32(uid), nil
}

// UserNames remembers the names of users, for a listing that has the same few on
// every line. The zero value is ready, for one goroutine.
type UserNames struct{ known map[uint32]string }

// Name returns the name of a user, or else the number.
func (u *UserNames) Name(uid uint32) string {
	if name, ok := u.known[uid]; ok {
		return name
	}
	name := strconv.FormatUint(uint64(uid), 10)
	if found, err := user.LookupId(name); err == nil {
		name = found.Username
	}
	if u.known == nil {
		u.known = map[uint32]string{}
	}
	u.known[uid] = name
	return name
}
