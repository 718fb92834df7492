package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/internal/ops"
)

// env is what one run of a command works with. Inside a mount its Host is that
// of another process, so commands never use package os.
type env struct {
	host.Host
	ctx   context.Context
	args  []string
	store *catalog.Store // set inside a mount
	port  *tracePort     // likewise

	storeFlag  string
	foundStore string   // the store that the arguments or the working directory are in
	located    []string // the values of locatedFlag
	started    bool     // the command line was understood
	zone       *time.Location
	users      ops.UserNames
}

// access is what a command does to the store.
type access bool

const (
	reads  access = false
	writes access = true
)

const storeVariable = "LIBRFS_STORE"

var errNoMount = errors.New("the store is not mounted")

// storeDir returns the absolute path of the store.
func (e *env) storeDir() (string, error) {
	for _, dir := range []string{e.storeFlag, e.foundStore, os.Getenv(storeVariable)} {
		if dir != "" {
			return filepath.Abs(dir)
		}
	}
	if data := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(data) {
		return filepath.Join(data, "librfs"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("%w; name the store with --store", err)
	}
	return filepath.Join(home, ".local", "share", "librfs"), nil
}

// withStore runs fn on the store. If that is mounted, it has the mount run the
// whole command line instead; so a command calls it once, before it reads or
// writes anything.
func (e *env) withStore(a access, fn func(*catalog.Store) error) error {
	if e.store != nil {
		return fn(e.store)
	}
	store, err := e.openStore(catalog.Options{ReadOnly: a == reads, Warn: e.complain}, e.forward)
	if err != nil {
		return err
	}
	err = fn(store)
	if closeErr := errors.Join(e.finishReplicas(store), store.Close()); closeErr != nil {
		if status := exitStatus(0); errors.As(err, &status) {
			err = nil // Its status would hide the worse news.
		}
		return errors.Join(err, closeErr)
	}
	return err
}

// openStore waits its turn for the store. While another process owns it, it
// calls owned, and gives up with that result unless it is errNoMount.
func (e *env) openStore(options catalog.Options, owned func(dir string) error) (*catalog.Store, error) {
	const pause, patience = 10 * time.Millisecond, 200
	dir, err := e.storeDir()
	if err != nil {
		return nil, err
	}
	for tries := 1; ; tries++ {
		store, err := catalog.Open(dir, options)
		if errors.Is(err, fs.ErrNotExist) && options.ReadOnly {
			return nil, fmt.Errorf("there is no store at %s; name another with --store, "+
				"or start one with 'librfs create' or 'librfs mount'", dir)
		} else if !errors.Is(err, catalog.ErrOwned) {
			return store, err
		} else if err := owned(dir); !errors.Is(err, errNoMount) {
			return nil, err
		}
		if tries == patience {
			e.note("waiting for another command to finish with %s", dir)
		}
		select {
		case <-time.After(pause):
		case <-e.ctx.Done():
			return nil, e.ctx.Err()
		}
	}
}

// note writes a line to standard error.
func (e *env) note(format string, args ...any) {
	fmt.Fprintf(e.Stderr(), "librfs: "+format+"\n", args...)
}

// print runs fn with buffered standard output, and returns the first error.
func (e *env) print(fn func(w io.Writer) error) error {
	w := bufio.NewWriterSize(e.Stdout(), 128<<10)
	err := fn(w)
	if flushErr := w.Flush(); err == nil {
		return flushErr
	}
	return err
}

func (e *env) printJSON(value any) error {
	encoder := json.NewEncoder(e.Stdout())
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// location returns the caller's time zone.
func (e *env) location() *time.Location {
	if e.zone == nil {
		var err error
		if e.zone, err = time.LoadLocation(e.Caller().Zone); err != nil {
			e.zone = time.Local
		}
	}
	return e.zone
}

func (e *env) formatTime(t time.Time) string { return t.In(e.location()).Format(time.DateTime) }

// userName returns the name of a user, or else the number.
func (e *env) userName(uid uint32) string { return e.users.Name(uid) }
