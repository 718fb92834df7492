//go:build linux

package test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// timeLimit bounds each command, and the life of each mount.
func timeLimit() time.Duration { return sized(3*time.Minute, time.Hour) }

// server is the process of a mount.
type server struct {
	dir   string
	cmd   *exec.Cmd
	log   lockedBuffer
	ended chan struct{}
	err   error
}

type lockedBuffer struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (l *lockedBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.Write(p)
}

func (l *lockedBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.String()
}

func mountPoints() (dirs []string) {
	table, _ := os.ReadFile("/proc/self/mounts")
	for line := range strings.Lines(string(table)) {
		dirs = append(dirs, strings.Fields(line)[1])
	}
	return dirs
}

// startServer starts cmd, which mounts dir, and waits until it serves.
func startServer(cmd *exec.Cmd, dir string) (*server, error) {
	s := &server{dir: dir, cmd: cmd, ended: make(chan struct{})}
	cmd.Stderr = &s.log
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	limit := time.AfterFunc(timeLimit(), func() { _ = cmd.Process.Kill() })
	go func() {
		s.err = cmd.Wait()
		limit.Stop()
		close(s.ended)
	}()
	for !strings.Contains(s.log.String(), "mounted") || !slices.Contains(mountPoints(), dir) {
		select {
		case <-s.ended:
			return nil, fmt.Errorf("the mount ended with %w:\n%s", s.err, &s.log)
		case <-time.After(2 * time.Millisecond):
		}
	}
	return s, nil
}

// kill ends the process at once, and leaves a stale mount.
func (s *server) kill() {
	_ = s.cmd.Process.Kill()
	<-s.ended
}

// unmount ends the mount as a user would, and returns how that went.
func (s *server) unmount() error {
	if out, err := exec.Command(binary, "unmount", s.dir).CombinedOutput(); err != nil {
		return fmt.Errorf("unmount: %w: %s", err, out)
	}
	<-s.ended
	if s.err != nil {
		return fmt.Errorf("the mount ended with %w:\n%s", s.err, &s.log)
	}
	return nil
}

// unmountAll takes away whatever a test left mounted under dir.
func unmountAll(dir string) {
	for _, point := range slices.Backward(mountPoints()) {
		if strings.HasPrefix(point, dir+"/") && exec.Command("fusermount3", "-uz", point).Run() != nil {
			_ = syscall.Unmount(point, syscall.MNT_DETACH)
		}
	}
}

// world is a folder in which commands run, with a store and a mount point, mnt.
type world struct {
	t      testing.TB
	dir    string
	store  string
	server *server
}

func newWorld(t testing.TB) *world {
	dir, err := os.MkdirTemp("", "librfs-test-")
	if err != nil {
		t.Fatal(err)
	}
	w := &world{t: t, dir: dir, store: filepath.Join(dir, "store")}
	t.Cleanup(func() {
		if w.server != nil {
			w.server.kill()
			if t.Failed() {
				t.Logf("the mount's log:\n%s", &w.server.log)
			}
		}
		unmountAll(dir)
		_ = exec.Command("chmod", "-R", "u+rwX", dir).Run()
		if err := os.RemoveAll(dir); err != nil {
			t.Error(err)
		}
	})
	return w
}

func (w *world) path(parts ...string) string { return filepath.Join(w.dir, filepath.Join(parts...)) }

// command returns a command that runs in w, within the time limit.
func (w *world) command(name string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), timeLimit())
	w.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir, cmd.WaitDelay = w.dir, 10*time.Second
	cmd.Env = append(os.Environ(), "LIBRFS_STORE="+w.store, "TZ=UTC", "LC_ALL=C.UTF-8", "GORACE=halt_on_error=1")
	return cmd
}

// try runs a bash script, and returns its output and exit status.
func (w *world) try(script string) (string, int) {
	w.t.Helper()
	out, err := w.command("bash", "-euo", "pipefail", "-c", script).CombinedOutput()
	if exit := new(exec.ExitError); errors.As(err, &exit) {
		return string(out), exit.ExitCode()
	} else if err != nil {
		w.t.Fatal(err)
	}
	return string(out), 0
}

// sh runs a bash script that must succeed, and returns its output.
func (w *world) sh(script string) string {
	w.t.Helper()
	out, status := w.try(script)
	if status != 0 {
		w.t.Fatalf("exit status %d from\n%s\n%s", status, script, out)
	}
	return out
}

// fails runs a bash script that must fail and say want.
func (w *world) fails(script, want string) {
	w.t.Helper()
	if out, status := w.try(script); status == 0 || !strings.Contains(out, want) {
		w.t.Fatalf("want a failure with %q from\n%s\ngot exit status %d and\n%s", want, script, status, out)
	}
}

func (w *world) mount(flags ...string) {
	w.t.Helper()
	needFUSE(w.t)
	w.start(w.command(binary, append([]string{"mount", "mnt"}, flags...)...))
}

func (w *world) start(cmd *exec.Cmd) {
	w.t.Helper()
	var err error
	if w.server, err = startServer(cmd, w.path("mnt")); err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) unmount() {
	w.t.Helper()
	w.must(w.server.unmount())
	w.server = nil
}

func (w *world) remount(flags ...string) {
	w.t.Helper()
	w.unmount()
	w.mount(flags...)
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}
