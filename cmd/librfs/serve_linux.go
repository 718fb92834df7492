package main

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/cmd/librfs/internal/remote"
	"github.com/librfs/librfs/fusefs"
)

// Here a server keeps the store however long it is idle, and runs the other commands.
const idleRelease = 0

// releaseName is the command by which a mount asks a server for the store.
const releaseName = "serve-release"

// takeCommands has other processes' commands run on the store, until it is closed.
func (k *storeKeeper) takeCommands(owned *ownedStore) error {
	run := forwarded(owned.store, noKernel{}, zerolog.New(k.e.Stderr()))
	commands, err := remote.Listen(k.dir, noKernel{}, func(ctx context.Context, h host.Host, args []string) int {
		if slices.Equal(args, []string{releaseName}) {
			k.releaseIfUnused()
			return 0
		}
		k.mu.Lock()
		owned.users++
		k.mu.Unlock()
		defer k.leave(owned)
		return run(ctx, h, args)
	})
	closeStore := owned.close
	owned.close = func() error { return commands.Shutdown(closeStore) }
	return err
}

// noKernel stands for the mount in an owner that has none.
type noKernel struct{}

func (noKernel) Dir() string        { return "" }
func (noKernel) Device() string     { return "" }
func (noKernel) InUse() bool        { return false }
func (noKernel) Sync() error        { return nil }
func (noKernel) Trace(func(string)) {}
func (noKernel) Settle()            {}
func (noKernel) Refresh()           {}

// askForStore asks an owner that is no mount to let the store go. It does so once it is idle.
func (e *env) askForStore(client *remote.Client) error {
	_, _ = client.Run(e.ctx, e.Host, []string{releaseName}) // It may hang up as it lets go.
	return errNoMount
}

// mountedSite is the web view of mount --serve.
type mountedSite struct {
	website
	pages http.Handler
}

func (s *mountedSite) add(flags *pflag.FlagSet) {
	flags.StringVar(&s.address, "serve", "", "also serve the web view at `ADDR`, which is HOST:PORT or a port, and print its URL")
	s.addFlags(flags)
}

// open opens the port, if there is to be a web view.
func (s *mountedSite) open(e *env) error {
	if s.address != "" {
		return s.listen(e)
	}
	if s.public != "" || s.tokenFile != "" {
		return errors.New("--url and --token-file need --serve")
	}
	return nil
}

// showStore has the pages see what was saved through the mount, and the mount what they change.
func (s *mountedSite) showStore(e *env, store *catalog.Store, server *fusefs.Server) {
	pages := e.storePages(store, store.ReadOnly())
	s.pages = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		server.Settle()
		if r.Method == http.MethodPost {
			defer server.Refresh()
		}
		pages.ServeHTTP(w, r)
	})
}

// start serves the pages, if there is to be a web view, until stop is called.
func (s *mountedSite) start(e *env, log zerolog.Logger) (stop func()) {
	if s.listener == nil {
		return func() {}
	}
	ctx, cancel := context.WithCancel(e.ctx)
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		err := e.say("%s", s.url)
		if err = errors.Join(err, s.serve(ctx, s.pages)); err != nil {
			log.Error().Err(err).Msg("the web view failed")
		}
	}()
	return func() {
		cancel()
		<-ended
	}
}
