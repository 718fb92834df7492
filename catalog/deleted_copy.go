package catalog

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/hostfs"
)

// KeepCopy makes a deleted library of the last commit of one that stays, as before that is
// emptied. The copy has no journal. kept is false if [Store.Remove] would keep nothing either.
// It does not wait for a transaction that is open.
func (s *Store) KeepCopy(ctx context.Context, name string) (d Deleted, kept bool, err error) {
	s.mu.Lock()
	err = s.writable(name)
	s.mu.Unlock()
	if err != nil {
		return d, false, about(name, err)
	}
	lib, err := s.Library(name)
	if err != nil {
		return d, false, err
	}
	keep := lib.KeepDeleted()
	if keep == 0 {
		return d, false, nil
	}
	temporary := s.temporaryPath()
	defer os.Remove(temporary)
	err = writeCopy(ctx, lib, temporary)
	if err == nil {
		d, err = s.trash.add(name, keep, func(to string) error { return os.Rename(temporary, to) })
	}
	if err == nil {
		err = hostfs.SyncFolder(s.dir)
	}
	if isHostFull(err) {
		err = fmt.Errorf("%w on the host disk", core.ErrNoSpace)
	}
	return d, err == nil, about(name, err)
}

// writeCopy writes the last commit of lib to a new file, as a library.
func writeCopy(ctx context.Context, lib *core.Library, path string) error {
	snapshot, err := lib.Snapshot()
	if err != nil {
		return err
	}
	defer snapshot.Release()
	size, err := snapshot.Size()
	if err != nil {
		return err
	}
	file, err := blockdev.Create(path)
	if err != nil {
		return err
	}
	hostfs.OwnLikeFolder(path)
	// What takes the place of the library's contents will need about as much again.
	if room, err := file.Room(); err == nil && room < 2*size {
		return errors.Join(fmt.Errorf("%w on the host disk", core.ErrNoSpace), file.Close())
	}
	image, w := io.Pipe()
	written := make(chan error)
	go func() {
		err := snapshot.WriteImage(ctx, w)
		w.CloseWithError(err)
		written <- err
	}()
	copied, err := core.Recover(ctx, file, core.Recovery{Image: image}, core.Options{ReadOnly: true})
	image.CloseWithError(err)
	if writeErr := <-written; err != nil && writeErr != nil {
		err = writeErr // It is the cause.
	}
	if err != nil {
		return errors.Join(err, file.Close())
	}
	return copied.Close()
}
