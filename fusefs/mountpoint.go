//go:build linux

package fusefs

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"syscall"
)

const (
	subtype = "librfs"
	helper  = "fusermount3"
	device  = "/dev/fuse"
)

// ErrBusy means that a mount cannot be ended because it is in use.
var ErrBusy = errors.New("is busy")

// Unmount ends the mount at dir. If it is in use the error wraps [ErrBusy],
// unless lazy is set: then it goes from view now, and ends when it can.
func Unmount(dir string, lazy bool) error {
	if err := findHelper(); err != nil {
		return err
	}
	flag := "-u"
	if lazy {
		flag = "-uz"
	}
	command := exec.Command(helper, flag, "--", dir)
	command.Env, command.Dir = append(os.Environ(), "LC_ALL=C"), "/"
	output, err := command.CombinedOutput()
	switch {
	case err == nil:
		return nil
	case bytes.Contains(output, []byte("resource busy")):
		return fmt.Errorf("%s %w: close the files that are open in it and leave its directories (fuser -vm lists "+
			"the processes), then try again", dir, ErrBusy)
	}
	return fmt.Errorf("unmounting %s: %s: %w", dir, bytes.TrimSpace(output), err)
}

func findHelper() error {
	if _, err := exec.LookPath(helper); err != nil {
		return fmt.Errorf("%s is not installed; install the package fuse3 (on Debian: sudo apt-get install fuse3)",
			helper)
	}
	return nil
}

// prepareMountPoint makes dir if it is missing and returns its absolute path, or
// says what stands in the way of mounting source there.
func prepareMountPoint(dir, source string, allowOther bool) (string, error) {
	if err := checkHost(allowOther); err != nil {
		return "", err
	}
	if m, err := Find(dir); err == nil && m.Stale() {
		return "", fmt.Errorf("%s is a stale mount, left by a process that was killed; clear it with: "+
			"librfs unmount %[1]s", m.Dir)
	} else if err == nil {
		return "", fmt.Errorf("%s already shows %s; use another directory, or first run: librfs unmount %[1]s", m.Dir,
			m.Source)
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", fmt.Errorf("making the mount point: %w", err)
	}
	dir = resolve(dir)
	if rel, err := filepath.Rel(dir, resolve(source)); err == nil && filepath.IsLocal(rel) {
		return "", fmt.Errorf("mounting on %s would hide %s, which it serves; use another directory", dir, source)
	}
	return dir, nil
}

func checkHost(allowOther bool) error {
	if err := findHelper(); err != nil {
		return err
	}
	switch file, err := os.OpenFile(device, os.O_RDWR, 0); {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENODEV):
		return fmt.Errorf("%s is missing; load the kernel's module with sudo modprobe fuse, "+
			"or start the container with --device %[1]s", device)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%s is not open to this user; an administrator can allow it with chmod 666 %[1]s", device)
	case err == nil:
		_ = file.Close() // It was only opened.
	}
	if allowOther && os.Getuid() != 0 {
		const conf = "/etc/fuse.conf"
		allows := regexp.MustCompile(`(?m)^\s*user_allow_other\s*(#.*)?$`)
		text, err := os.ReadFile(conf)
		if errors.Is(err, fs.ErrNotExist) || err == nil && !allows.Match(text) {
			return fmt.Errorf("letting other users in needs the line user_allow_other in %s", conf)
		}
	}
	return nil
}
