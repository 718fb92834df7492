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
It also clears a stale mount, left by a process that was killed.`,
		Example: `  librfs unmount mnt`,
		Args:    cobra.ExactArgs(1),
		RunE:    func(_ *cobra.Command, args []string) error { return e.unmount(args[0]) },
	}
}

func (e *env) unmount(dir string) error {
	m, err := fusefs.Find(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%s is not a librfs mount; 'findmnt -t fuse.librfs' lists them", dir)
	case err != nil:
		return err
	case m.Stale():
		e.note("the process that served %s is gone; each library is at its last commit", m.Dir)
		return fusefs.Unmount(m.Dir, true)
	case m.ReadOnly:
		return fusefs.Unmount(m.Dir, false)
	}
	client, err := dialSoon(m.Source)
	if err != nil {
		return fmt.Errorf("%w; to end the mount all the same, send its process SIGTERM", err)
	}
	defer client.Close()
	outcome, err := client.Expect()
	if err != nil {
		return err
	} else if err := fusefs.Unmount(m.Dir, false); err != nil {
		return err
	}
	return outcome()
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
