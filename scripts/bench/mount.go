//go:build linux

package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
	"time"
)

// system is a file system that keeps its data in store and shows it at mnt.
type system struct{ format, serve string }

const image = "truncate -s 2G store/image; mkfs.ext4 -q -E lazy_itable_init=0 store/image"

var systems = map[string]system{
	"librfs":     {"librfs create L", "exec librfs mount --log-level error mnt"},
	"no-history": {"librfs create L; librfs set L history=off", "exec librfs mount --log-level error mnt"},
	"no-versions": {
		"librfs create L; mkdir -p empty; for s in L/{A,B,C}; do librfs import empty $s; librfs set $s history=off; done",
		"exec librfs mount --log-level error mnt",
	},
	"floor": {"true", ""}, // It has no command of its own for each mount.
	"gocryptfs": {
		"gocryptfs -q -init -scryptn 10 -extpass 'echo bench' store",
		"exec gocryptfs -q -fg -extpass 'echo bench' store mnt",
	},
	"fuse2fs": {image, "exec fuse2fs -f store/image mnt 2>/dev/null"},
	"ext4":    {image, "mount -o loop store/image mnt"},
}

func (s system) reset() {
	floor.stop()
	sh("rm -rf store; mkdir -p store mnt; %s; sync -f .", s.format)
}

// floorProcess serves the system floor, which keeps its files only while it runs.
type floorProcess struct {
	cmd       *exec.Cmd
	mount     io.WriteCloser
	unmounted *bufio.Reader
}

var floor floorProcess

// start mounts it, and returns how to wait for the unmount.
func (f *floorProcess) start() (wait func() (memory float64)) {
	if f.cmd == nil {
		f.cmd = exec.Command("floor", "mnt")
		f.cmd.Stderr = os.Stderr
		in, inErr := f.cmd.StdinPipe()
		out, outErr := f.cmd.StdoutPipe()
		must(errors.Join(inErr, outErr, f.cmd.Start()))
		f.mount, f.unmounted = in, bufio.NewReader(out)
	}
	_, err := fmt.Fprintln(f.mount)
	must(err)
	return func() float64 {
		_, err := f.unmounted.ReadString('\n')
		must(err)
		return 0
	}
}

func (f *floorProcess) stop() {
	if f.cmd != nil {
		must(errors.Join(f.mount.Close(), f.cmd.Wait()))
		f.cmd = nil
	}
}

// start begins to mount s. The result waits for the unmount, and returns the server's peak memory.
func (s system) start() (wait func() (memory float64), server *exec.Cmd) {
	if s.serve == "" {
		wait = floor.start()
		return wait, floor.cmd
	}
	server = exec.Command("bash", "-c", s.serve)
	server.Stderr = os.Stderr
	must(server.Start())
	return func() float64 {
		must(server.Wait())
		return peak(server)
	}, server
}

func isMounted() bool {
	var here, there syscall.Stat_t
	return syscall.Stat(".", &here) == nil && syscall.Stat("mnt", &there) == nil && here.Dev != there.Dev
}

// mounted runs work on a fresh mount. It returns the seconds that the unmount took,
// until everything was on disk, and the server's peak memory in MiB.
func (s system) mounted(work func()) (unmounting, memory float64) {
	wait, server := s.start()
	for start := time.Now(); !isMounted(); time.Sleep(100 * time.Microsecond) {
		if time.Since(start) > 20*time.Second {
			must(errors.Join(fmt.Errorf("%s did not mount", s.serve), server.Process.Kill()))
		}
	}
	defer func() {
		unmounting = seconds(func() {
			sh("umount mnt")
			memory = wait()
			sh("sync -f store")
		})
	}()
	work()
	return 0, 0
}

// peak returns the most memory that a finished command had, in MiB.
func peak(cmd *exec.Cmd) float64 {
	return float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) / 1024
}
