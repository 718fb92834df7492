package main

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/cmd/librfs/internal/remote"
	"github.com/librfs/librfs/fusefs"
)

func unmountCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:     "unmount DIR",
		Aliases: []string{"umount"},
		Short:   "End a mount, and wait until everything is on disk",
		Long: `End the mount at DIR, and return when all that was written through it is on disk.
It also clears a stale mount, left by a process that was killed. A mount that is
bound to other places too goes on there.`,
		Example: `  librfs unmount mnt`,
		Args:    cobra.ExactArgs(1),
		RunE:    func(_ *cobra.Command, args []string) error { return e.unmount(args[0]) },
	}
}

func (e *env) unmount(dir string) error {
	return e.unlessInterrupted(func() error {
		m, err := fusefs.Find(dir)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return fmt.Errorf("%s is not a librfs mount, or another mount covers it; "+
				"'findmnt -t fuse.librfs' lists them", dir)
		case err != nil:
			return err
		case m.Stale():
			return e.clearStale(m)
		case m.ReadOnly:
			return fusefs.Unmount(m.Dir, false)
		}
		return e.unmountAndWait(m)
	})
}

func (e *env) clearStale(m fusefs.Mounted) error {
	e.note("the process that served %s is gone; each library is at its last commit", m.Dir)
	return fusefs.Unmount(m.Dir, true)
}

func (e *env) unmountAndWait(m fusefs.Mounted) error {
	client, err := dialSoon(m.Source)
	var outcome func() (bool, error)
	if err == nil {
		defer client.Close()
		if client.Device != "" && !serves(client, m) {
			err = fmt.Errorf("%s is no longer the store that %s shows", m.Source, m.Dir)
		} else {
			outcome, err = client.Expect()
		}
	}
	if err != nil && m.Stale() { // It has died meanwhile.
		return e.clearStale(m)
	} else if err != nil {
		return fmt.Errorf("%w; to end the mount all the same, send its process SIGTERM", err)
	}
	if err := e.ctx.Err(); err != nil {
		return err
	}
	if err := fusefs.Unmount(m.Dir, false); err != nil {
		return err
	}
	goesOn, err := outcome()
	if !goesOn || err != nil {
		return err
	}
	if other, ok := placeOf(client); ok {
		e.note("everything so far is on disk, but the store is still mounted at %s", other.Dir)
	} else {
		e.note("everything so far is on disk, but %s", outOfView(client))
	}
	return nil
}

// outOfView says how to end a mount that no path leads to.
func outOfView(client *remote.Client) string {
	return fmt.Sprintf("the mount is still in use out of view (detached, covered or in another namespace); "+
		"to end it, send process %d SIGTERM", client.PID)
}

// dialSoon allows for a mount that is visible a moment before it takes commands.
func dialSoon(store string) (*remote.Client, error) {
	for tries := 0; ; tries++ {
		if client, err := remote.Dial(store); !errors.Is(err, remote.ErrNoMount) || tries == 200 {
			return client, err
		}
		time.Sleep(10 * time.Millisecond)
	}
}
