package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"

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
	folder, _ := os.Stat(store)
	mounts, _ := fusefs.Mounts()
	for _, m := range mounts {
		if source, err := os.Stat(m.Source); m.ReadOnly && err == nil && os.SameFile(source, folder) && !m.Stale() {
			return nil, fmt.Errorf("%s is mounted read-only at %s; to change it, first run: librfs unmount %[2]s", store, m.Dir)
		}
	}
	return nil, errNoMount
}

// mountPointsOf returns where a store is mounted.
func mountPointsOf(store string) (dirs []string) {
	folder, _ := os.Stat(store)
	mounts, _ := fusefs.Mounts()
	for _, m := range mounts {
		if source, err := os.Stat(m.Source); err == nil && os.SameFile(source, folder) {
			dirs = append(dirs, m.Dir)
		}
	}
	return dirs
}

// forward has the mount that owns a store run the command line.
func (e *env) forward(store string) error {
	client, err := dial(store)
	if err != nil {
		return err
	}
	defer client.Close()
	status, err := client.Run(e.ctx, e.Host, e.args)
	if err != nil {
		return err
	}
	return exitStatus(status)
}

// forwarded returns the mount's side of forward.
func forwarded(store *catalog.Store, server *fusefs.Server, log zerolog.Logger) remote.Command {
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
