package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/cmd/librfs/internal/remote"
	"github.com/librfs/librfs/fusefs"
)

// dial connects to the mount that owns a store, or returns errNoMount if it is
// worth waiting for the owner.
func dial(store string) (*remote.Client, error) {
	client, err := remote.Dial(store)
	if !errors.Is(err, remote.ErrNoMount) {
		return client, err
	}
	// A read-only mount takes no commands, and shares the store with readers.
	for _, m := range mountsOf(store) {
		if m.ReadOnly && m.InView() && !m.Stale() {
			return nil, fmt.Errorf("%s is mounted read-only at %s; to change it, first run: librfs unmount %[2]s",
				store, m.Dir)
		}
	}
	return nil, errNoMount
}

// mountsOf returns the entries of the mount table that show a store.
func mountsOf(store string) []fusefs.Mounted {
	folder, _ := os.Stat(store)
	mounts, _ := fusefs.Mounts()
	return slices.DeleteFunc(mounts, func(m fusefs.Mounted) bool {
		source, err := os.Stat(m.Source)
		return err != nil || !os.SameFile(source, folder)
	})
}

// mountPointsOf returns where the whole of a store is mounted.
func mountPointsOf(store string) (dirs []string) {
	for _, m := range mountsOf(store) {
		if m.Root == "/" {
			dirs = append(dirs, m.Dir)
		}
	}
	return dirs
}

// serves reports whether m is a place of the mount that client is connected to.
func serves(client *remote.Client, m fusefs.Mounted) bool {
	return m.Device == client.Device || client.Device == "" && m.Dir == client.Dir
}

// placeOf returns a place where the mount of client is in view, if there is one.
func placeOf(client *remote.Client) (fusefs.Mounted, bool) {
	mounts, _ := fusefs.Mounts()
	for _, m := range mounts {
		if serves(client, m) && m.InView() {
			return m, true
		}
	}
	return fusefs.Mounted{}, false
}

// unlessInterrupted runs fn, which talks to a mount and may wait for ever if that is
// stopped. A while after an interrupt it leaves fn behind, for the process to exit.
func (e *env) unlessInterrupted(fn func() error) error {
	const patience = 3 * time.Second
	result := make(chan error, 1)
	go func() { result <- fn() }()
	select {
	case err := <-result:
		return err
	case <-e.ctx.Done():
	}
	select {
	case err := <-result:
		return err
	case <-time.After(patience):
		return remote.ErrNoAnswer
	}
}

// forward has the mount that owns a store run the command line.
func (e *env) forward(store string) error {
	return e.unlessInterrupted(func() error {
		client, err := dial(store)
		if err != nil {
			return err
		}
		defer client.Close()
		if client.Outdated() && strings.HasPrefix(e.args[0], "--"+locatedFlag) {
			return fmt.Errorf("%w; until then, name things as LIBRARY/SUBLIBRARY/MEMBER", outdatedMount(client))
		}
		// The kernel hands the mount its requests in order. Once this one is answered,
		// the mount has heard of every file that was closed before.
		if m, ok := placeOf(client); ok {
			_ = syscall.Statfs(m.Dir, new(syscall.Statfs_t))
		}
		status, err := client.Run(e.ctx, e.Host, e.args)
		if err != nil {
			return err
		}
		if status == 1 && client.Outdated() { // It may have failed on a command or flag that is new.
			return outdatedMount(client)
		}
		return exitStatus(status)
	})
}

func outdatedMount(client *remote.Client) error {
	return fmt.Errorf("the mount at %s is of an earlier release; unmount it and mount it again", client.Dir)
}

// kernelSide is what a command needs of the [fusefs.Server] that it runs beside.
type kernelSide interface {
	Trace(func(request string))
	Settle()
	Refresh()
}

// forwarded returns the owner's side of forward.
func forwarded(store *catalog.Store, server kernelSide, log zerolog.Logger) remote.Command {
	port := &tracePort{requests: server.Trace}
	return func(ctx context.Context, h host.Host, args []string) (status int) {
		e := &env{ctx: ctx, Host: h, args: args, store: store, port: port}
		// A fault in one command must not take the mount from everyone else.
		defer func() {
			if fault := recover(); fault != nil {
				log.Error().Strs("args", args).Str("stack", string(debug.Stack())).Msgf("a command failed: %v", fault)
				e.complain(fmt.Errorf("internal error, logged by the mount: %v", fault))
				status = 1
			}
		}()
		server.Settle()
		defer server.Refresh()
		return e.run()
	}
}
