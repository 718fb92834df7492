package main

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/web"
)

// storeKeeper finds a way to the store for each request of the web view. In this order:
//
//  1. It owns the store, or can take it. Other commands then run here, as they do in a mount,
//     and a mount that starts is given the store. Where commands cannot be handed over, it
//     lets the store go whenever no request has come for idleRelease.
//  2. A mount or another server owns it. The request is handed to that, like any command.
//  3. Only readers have it, such as a read-only mount. It reads beside them.
//  4. A command is changing it. The request waits.
type storeKeeper struct {
	e          *env
	dir        string
	readOnly   bool // pages change nothing
	unwritable bool // nothing can, so there is no call to own the store

	mu       sync.Mutex
	owned    *ownedStore // or nil
	releases sync.WaitGroup
}

// ownedStore is one spell of owning the store.
type ownedStore struct {
	store *catalog.Store
	close func() error
	users int         // requests and commands; under the keeper's lock
	idle  *time.Timer // likewise
}

func newStoreKeeper(e *env, readOnly bool) (*storeKeeper, error) {
	dir, err := e.storeDir()
	if err != nil {
		return nil, err
	}
	e.location() // Requests share e, so it must not be worked out by the first of them.
	k := &storeKeeper{e: e, dir: dir, readOnly: readOnly}
	switch stat, err := os.Stat(dir); {
	case errors.Is(err, fs.ErrNotExist) && readOnly:
		return nil, fmt.Errorf("there is no store at %s; name another with --store", dir)
	case errors.Is(err, fs.ErrNotExist):
		e.note("starting a new store at %s; to show another, name it with --store", dir)
	case err == nil && !stat.IsDir():
		return nil, fmt.Errorf("%s is no store, which is a folder; to show a tape or an XMIT file, use --archive", dir)
	case err == nil && !canWriteIn(dir):
		e.note("%s cannot be written, so the view is read-only", dir)
		k.readOnly, k.unwritable = true, true
		_, err := os.ReadDir(dir)
		return k, err
	}
	owned, err := k.take()
	if err == nil {
		k.leave(owned)
	} else if !errors.Is(err, catalog.ErrOwned) {
		return nil, err
	}
	return k, nil
}

func canWriteIn(dir string) bool {
	file, err := os.CreateTemp(dir, ".unfinished-")
	if err != nil {
		return !errors.Is(err, fs.ErrPermission) && !errors.Is(err, syscall.EROFS)
	}
	_ = errors.Join(file.Close(), os.Remove(file.Name())) // The store removes what is left.
	return true
}

// take returns the store, which stays owned at least until leave.
func (k *storeKeeper) take() (*ownedStore, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.unwritable {
		return nil, catalog.ErrOwned
	}
	if k.owned == nil {
		store, err := catalog.Open(k.dir, catalog.Options{Warn: k.e.complain})
		if err != nil {
			return nil, err
		}
		owned := &ownedStore{store: store, close: store.Close}
		if err := k.takeCommands(owned); err != nil {
			return nil, errors.Join(err, store.Close())
		}
		store.ResumeReplicas()
		k.owned = owned
	}
	k.owned.users++
	return k.owned, nil
}

func (k *storeKeeper) leave(owned *ownedStore) {
	k.mu.Lock()
	defer k.mu.Unlock()
	owned.users--
	if owned.idle != nil {
		owned.idle.Stop()
	}
	if idleRelease > 0 {
		owned.idle = time.AfterFunc(idleRelease, k.releaseIfUnused)
	}
}

// releaseIfUnused starts to let the store go, unless a request or a command is using it.
func (k *storeKeeper) releaseIfUnused() {
	k.mu.Lock()
	defer k.mu.Unlock()
	owned := k.owned
	if owned == nil || owned.users > 0 {
		return
	}
	k.owned = nil
	k.releases.Go(func() {
		if err := owned.close(); err != nil {
			k.e.complain(err)
		}
	})
}

// close follows the last request. It interrupts the commands that still run here.
func (k *storeKeeper) close() error {
	k.mu.Lock()
	owned := k.owned
	k.owned = nil
	k.mu.Unlock()
	k.releases.Wait()
	if owned == nil {
		return nil
	}
	return owned.close()
}

func (k *storeKeeper) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	const pause, patience = 20 * time.Millisecond, 15 * time.Second
	limit := time.After(patience)
	err := k.answer(w, r)
	for errors.Is(err, errNoMount) {
		select {
		case <-time.After(pause):
			err = k.answer(w, r)
		case <-limit:
			err = errors.New("another command is using the store; try again when it has finished")
		case <-r.Context().Done():
			return
		}
	}
	if err != nil {
		web.ShowError(w, http.StatusServiceUnavailable, err.Error())
	}
}

// answer answers a request, or returns an error and has sent nothing. With errNoMount it is
// worth trying again.
func (k *storeKeeper) answer(w http.ResponseWriter, r *http.Request) error {
	owned, err := k.take()
	if err == nil {
		defer k.leave(owned)
		k.e.storePages(owned.store, k.readOnly).ServeHTTP(w, r)
		return nil
	}
	if !errors.Is(err, catalog.ErrOwned) {
		return err
	}
	relayErr := k.e.relay(k.dir, k.readOnly, w, r)
	if relayErr == nil || r.Method == http.MethodPost && !k.readOnly {
		return relayErr
	}
	store, err := catalog.Open(k.dir, catalog.Options{ReadOnly: true, Warn: k.e.complain})
	if errors.Is(err, catalog.ErrOwned) {
		return relayErr
	}
	if err != nil {
		return err
	}
	defer store.Close()
	// A command that reads is soon done, but a read-only mount stays.
	k.e.storePages(store, k.readOnly || !errors.Is(relayErr, errNoMount)).ServeHTTP(w, r)
	return nil
}
