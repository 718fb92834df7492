package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Commands reach the caller's files through env.Host. A journal's folder is the exception:
// the process that owns the store opens it, because it is written long after the command
// has ended. So its path must be absolute, and that process must have the rights to it.

// absolute returns the absolute form of a path of the caller.
func (e *env) absolute(name string) string {
	if filepath.IsAbs(name) {
		return filepath.Clean(name)
	}
	return filepath.Join(e.Caller().Dir, name)
}

// resolved follows the symbolic links in as much of an absolute path as exists.
func resolved(name string) string {
	if target, err := filepath.EvalSymlinks(name); err == nil {
		return target
	}
	if dir := filepath.Dir(name); dir != name {
		return filepath.Join(resolved(dir), filepath.Base(name))
	}
	return name
}

// journalFolder returns the absolute path of a journal's folder. It refuses one
// inside the store's mount, which would wait for itself. That is found out in the
// caller's process, before the command goes to the mount.
func (e *env) journalFolder(name string) (string, error) {
	dir := e.absolute(name)
	if e.store != nil {
		return dir, nil
	}
	store, err := e.storeDir()
	for _, mount := range mountPointsOf(store) {
		if within, relErr := filepath.Rel(mount, resolved(dir)); relErr == nil && filepath.IsLocal(within) {
			return "", fmt.Errorf("%s is inside the mount of this store; "+
				"a journal belongs outside it, and best on another disk", name)
		}
	}
	return dir, err
}

// explainRights adds to a permission error that it was the mount's user who was refused,
// if that is not the caller.
func (e *env) explainRights(err error) error {
	if owner := uint32(os.Getuid()); errors.Is(err, fs.ErrPermission) && owner != e.Caller().UID {
		return fmt.Errorf("%w; the mount opens a journal with the rights of its own user, %s, "+
			"so give them the folder", err, e.userName(owner))
	}
	return err
}
