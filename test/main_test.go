//go:build linux

// Package test drives the built binary, on real mounts.
package test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

var (
	long   = flag.Bool("long", false, "run the full-size form of the load tests")
	race   = flag.Bool("race-binary", false, "build the binary with the race detector")
	update = flag.Bool("update", false, "rewrite the expected output in the scripts")

	binary string
)

func TestMain(m *testing.M) {
	flag.Parse()
	if os.Getenv("LIBRFS_WORKER") != "" {
		os.Exit(m.Run())
	}
	os.Exit(buildAndRun(m))
}

func buildAndRun(m *testing.M) int {
	dir, err := os.MkdirTemp("", "librfs-bin-")
	if err == nil {
		defer os.RemoveAll(dir)
		err = os.Chmod(dir, 0o755) // for tests that act as another user
	}
	if err == nil {
		binary = filepath.Join(dir, "librfs")
		build := exec.Command("go", "build", fmt.Sprint("-race=", *race), "-o", binary, "../cmd/librfs")
		build.Stderr = os.Stderr
		if !*race {
			build.Env = append(os.Environ(), "CGO_ENABLED=0")
		}
		err = build.Run()
	}
	if err == nil {
		err = os.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "building librfs:", err)
		return 1
	}
	return m.Run()
}

// skip skips a test, except in CI, where everything must run.
func skip(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

func needTools(t testing.TB, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			skip(t, "%s is not installed", tool)
		}
	}
}

func needFUSE(t testing.TB) {
	t.Helper()
	needTools(t, "fusermount3")
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil {
		skip(t, "cannot mount: %v", err)
	}
	device.Close()
}

func needRoot(t testing.TB) {
	t.Helper()
	if os.Getuid() != 0 {
		skip(t, "needs root")
	}
}

// sized returns short, or with -long full.
func sized[T any](short, full T) T {
	if *long {
		return full
	}
	return short
}
