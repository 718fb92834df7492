package main

import (
	"context"
	"errors"
	"fmt"
	"os/signal"
	"syscall"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/cmd/librfs/internal/remote"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/fusefs"
	"github.com/librfs/librfs/internal/printable"
)

const minCache = 1 << 20

func mountCommands(e *env) []*cobra.Command {
	return []*cobra.Command{mountCommand(e), unmountCommand(e)}
}

// mounter is one run of the mount command.
type mounter struct {
	*env
	readOnly, background, allowOther bool
	cache                            size
	tape                             archiveFlags
	logging                          logFlags
	chains                           chainFlag
	replicas                         replicaFlag
	site                             mountedSite
	log                              zerolog.Logger
	firstRefusal                     time.Time // when it first found the store mounted out of view
}

func mountCommand(e *env) *cobra.Command {
	m := &mounter{env: e, cache: core.DefaultCacheSize}
	command := &cobra.Command{
		Use:   "mount DIR",
		Short: "Show the store's libraries as directories",
		Long: `Show the store at DIR as LIBRARY/SUBLIBRARY/MEMBER.TYPE, until it is unmounted or
the process gets SIGINT or SIGTERM. The store and DIR are made if they are missing.
At the top two levels mkdir defines libraries and sublibraries.`,
		Example: `  librfs mount mnt
  librfs mount --archive file571.xmi mnt
  librfs mount --replica PROD=s3://vault/prod mnt
  librfs mount --background --store /srv/libraries --cache 256M /mnt/libraries`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error { return m.run(args[0]) },
	}
	flags := command.Flags()
	flags.BoolVar(&m.readOnly, "read-only", false, "write nothing to the store")
	flags.BoolVar(&m.background, "background", false, "return once the mount is ready, and serve it in the background")
	flags.BoolVar(&m.allowOther, "allow-other", false, "let other users in, as far as modes and owners permit")
	flags.Var(&m.cache, "cache", "memory for the buffers of all libraries together")
	flags.Var(&m.chains, "chain", "serve the search chain `NAME=LIB.SUB,LIB.SUB` as .chains/NAME; may be repeated")
	flags.Var(&m.replicas, "replica", "show `LIB=s3://BUCKET/PREFIX` too: "+
		"a read-only library that follows the bucket; may be repeated")
	m.logging.add(flags)
	m.site.add(flags)
	m.tape.add(command, "chain", "replica")
	return command
}

func (m *mounter) run(dir string) (err error) {
	if m.cache < minCache {
		return fmt.Errorf("--cache must be at least %v", size(minCache))
	}
	if m.background && !inBackground() {
		return m.startInBackground()
	}
	if m.log, err = m.logging.open(m.env); err != nil {
		return err
	}
	if err := m.site.open(m.env); err != nil {
		return err
	}
	// Losing the terminal, or the pipe that the log goes to, must not lose work.
	signal.Ignore(syscall.SIGPIPE)
	if m.tape.files != nil {
		return m.serveTape(dir)
	}
	return m.serveStore(dir)
}

func (m *mounter) options() fusefs.Options {
	return fusefs.Options{AllowOther: m.allowOther, Log: m.log}
}

func (m *mounter) serveStore(dir string) error {
	warn := func(err error) { m.log.Error().Msg(printable.String(err.Error())) }
	store, err := m.openStore(catalog.Options{ReadOnly: m.readOnly, CacheSize: int64(m.cache), Warn: warn},
		m.alreadyMounted)
	if err != nil && m.replicas != nil && m.ctx.Err() == nil {
		return fmt.Errorf("%w. A follower can have a store of its own: add --store DIR", err)
	}
	if err != nil {
		return err
	}
	if err := m.startReplicas(store); err != nil {
		return errors.Join(err, store.Close())
	}
	options := m.options()
	if options.Chains, err = m.chains.open(store, m.log); err != nil {
		return errors.Join(err, store.Close())
	}
	server, err := fusefs.Mount(store, dir, options)
	if err != nil {
		return errors.Join(err, store.Close())
	}
	m.site.showStore(m.env, store, server)
	if m.readOnly {
		return errors.Join(m.serve(server, store.Dir()), store.Close())
	}
	commands, err := remote.Listen(store.Dir(), server, forwarded(store, server, m.log))
	if err != nil {
		return errors.Join(err, server.Detach(), store.Close())
	}
	served := m.serve(server, store.Dir())
	err = commands.Shutdown(func() error { return errors.Join(served, store.Close()) })
	if err == nil {
		m.log.Info().Msg("unmounted; everything is on disk")
	}
	return err
}

func (m *mounter) alreadyMounted(store string) error {
	return m.unlessInterrupted(func() error {
		client, err := dial(store)
		if err != nil {
			return err
		}
		defer client.Close()
		if client.Dir == "" {
			return m.askForStore(client)
		}
		if place, ok := placeOf(client); ok {
			return fmt.Errorf("%s is already mounted at %s; use it there, or first run: librfs unmount %[2]s", store,
				place.Dir)
		}
		// One that was only just unmounted is about to end.
		if m.firstRefusal.IsZero() {
			m.firstRefusal = time.Now()
		}
		if time.Since(m.firstRefusal) < time.Second {
			return errNoMount
		}
		return fmt.Errorf("%s is already mounted, and %s", store, outOfView(client))
	})
}

// serve returns when the mount of source has ended, by an unmount or a signal.
func (m *mounter) serve(server *fusefs.Server, source string) error {
	hangUp := m.ctx
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		var stop context.CancelFunc
		hangUp, stop = signal.NotifyContext(m.ctx, syscall.SIGHUP)
		defer stop()
	}
	if err := m.ready(); err != nil {
		return errors.Join(err, server.Detach())
	}
	m.log.Info().Str("source", printable.String(source)).Str("at", printable.String(server.Dir())).Msg("mounted")
	stopSite := m.site.start(m.env, m.log)
	defer stopSite()
	ended := make(chan error, 1)
	go func() { ended <- server.Wait() }()
	select {
	case err := <-ended:
		return err
	case <-hangUp.Done():
	}
	if err := server.Unmount(); err != nil {
		if errors.Is(err, fusefs.ErrBusy) {
			m.log.Warn().Msg("the mount is busy; detaching it. Programs that still use it will get errors, " +
				"and a member that one is rewriting keeps its old contents")
		}
		if err := server.Detach(); err != nil {
			m.log.Warn().Msg(printable.String(err.Error()))
		}
	}
	return <-ended
}
