package main

import (
	"context"
	"errors"
	"net/http"
	"path/filepath"
	"slices"
	"sync"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/web"
)

func serveCommand(e *env) *cobra.Command {
	var site website
	var from archiveFlags
	var readOnly bool
	command := &cobra.Command{
		Use:   "serve",
		Short: "Show the store in a web browser",
		Long: `Serve pages on which to browse, search, compare, restore, download and upload,
until Ctrl-C. The first line of the output is the address to open. It has a token,
without which nobody gets in; whoever has it acts as you.

It needs no FUSE. Other commands, and a mount, work while it runs.`,
		Example: `  librfs serve
  librfs serve --archive RFSLIB.AWS
  librfs serve --read-only --listen 127.0.0.1:9000 --url https://libraries.example.com`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			if err := site.listen(e); err != nil {
				return err
			}
			defer site.listener.Close()
			if from.files != nil {
				return e.serveArchive(&site, &from)
			}
			keeper, err := newStoreKeeper(e, readOnly)
			if err != nil {
				return err
			}
			return errors.Join(e.servePages(&site, keeper), keeper.close())
		},
	}
	flags := command.Flags()
	flags.StringVar(&site.address, "listen", "", "listen at `ADDR`, which is HOST:PORT or a port "+
		"(default "+defaultAddress+", or any free port if that is taken)")
	flags.BoolVar(&readOnly, "read-only", false, "refuse every change that a page asks for")
	site.addFlags(flags)
	from.add(command)
	return command
}

// servePages prints the address, and serves until it is interrupted.
func (e *env) servePages(site *website, pages http.Handler) error {
	if err := e.say("%s", site.url); err != nil {
		return err
	}
	if e.Caller().ErrTerminal {
		e.note("open this address in a browser; Ctrl-C ends the server")
	}
	return site.serve(e.ctx, pages)
}

func (e *env) serveArchive(site *website, from *archiveFlags) error {
	var problems sharedProblems
	a, err := from.open(e, problems.add)
	if err != nil {
		return err
	}
	defer a.Close()
	return e.servePages(site, e.archivePages(a, from.files[0], &problems))
}

func (e *env) archivePages(a *archive.Archive, file string, problems *sharedProblems) *web.Handler {
	if file == standardInput {
		file = "standard input"
	}
	return &web.Handler{
		Source: ops.Source{Archive: a.FS}, Name: filepath.Base(file), Caller: e.caller(), Problems: problems.list,
	}
}

func (e *env) storePages(store *catalog.Store, readOnly bool) *web.Handler {
	return &web.Handler{Source: ops.Source{Store: store}, Name: store.Dir(), Caller: e.caller(), ReadOnly: readOnly}
}

// sharedProblems are those of an archive, which any request may come upon.
type sharedProblems struct {
	mu  sync.Mutex
	all []error
}

func (s *sharedProblems) add(p *archive.Problem) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.all = append(s.all, p.Err)
}

func (s *sharedProblems) list() []error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.all)
}

// withContext returns a copy of e for work that ends with ctx.
func (e *env) withContext(ctx context.Context) *env {
	other := *e
	other.ctx = ctx
	return &other
}
