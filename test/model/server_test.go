//go:build linux

package model

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// patience is how long anything may take before it counts as hanging.
const patience = time.Minute

// server is a folder with a store, and the process that mounts it.
type server struct {
	dir     string
	cmd     *exec.Cmd
	ended   chan struct{}
	started time.Time
}

func (s *server) mountPoint() string { return filepath.Join(s.dir, "mnt") }

func (s *server) log() string {
	text, _ := os.ReadFile(filepath.Join(s.dir, "log")) // There is none before the first mount.
	return string(text)
}

func (s *server) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, *binary, args...)
	cmd.Dir, cmd.WaitDelay = s.dir, time.Second
	cmd.Env = append(os.Environ(), "LIBRFS_STORE="+filepath.Join(s.dir, "store"))
	return cmd
}

// result is how a command ended.
type result struct {
	status         int // -1 if it hung or did not start
	output, errors string
}

func (s *server) run(input string, args ...string) result {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := s.command(ctx, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input), &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState.ExitCode() < 0 {
		fmt.Fprintln(&stderr, err)
	}
	return result{cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

// mount returns once the mount serves. The cache is small, so that reads reach the library's file.
func (s *server) mount() error {
	log, err := os.OpenFile(filepath.Join(s.dir, "log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	earlier := len(s.log())
	cmd := s.command(context.Background(), "mount", "--allow-other", "--cache", "1M", s.mountPoint())
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		return err
	}
	ended := make(chan struct{})
	s.cmd, s.ended, s.started = cmd, ended, time.Now()
	go func() {
		_ = cmd.Wait() // Its ProcessState tells.
		close(ended)
	}()
	for !strings.Contains(s.log()[earlier:], "mounted") {
		if s.endsWithin(time.Millisecond) || time.Since(s.started) > patience {
			return errors.New("the mount does not start")
		}
	}
	return nil
}

func (s *server) endsWithin(limit time.Duration) bool {
	select {
	case <-s.ended:
		return true
	case <-time.After(limit):
		return false
	}
}

// abort is umount -f. It fails all calls under way, and leaves the mount in place if that is busy.
func (s *server) abort() { _ = unix.Unmount(s.mountPoint(), unix.MNT_FORCE) }

// detach is umount -l. The mount may be gone already.
func (s *server) detach() { _ = unix.Unmount(s.mountPoint(), unix.MNT_DETACH) }

// destroy ends the mount in whatever state it is.
func (s *server) destroy() {
	if s.cmd != nil {
		_ = s.cmd.Process.Kill()
		s.abort()
		s.detach()
		s.endsWithin(patience)
	}
}
