//go:build linux

package main

import (
	"errors"
	"fmt"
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
	"with-modes": {"librfs create L", "exec librfs mount --log-level error --allow-other mnt"},
	"gocryptfs": {
		"gocryptfs -q -init -scryptn 10 -extpass 'echo bench' store",
		"exec gocryptfs -q -fg -extpass 'echo bench' store mnt",
	},
	"fuse2fs": {image, "exec fuse2fs -f store/image mnt 2>/dev/null"},
	"ext4":    {image, "mount -o loop store/image mnt"},
}

func (s system) reset() { sh("rm -rf store; mkdir -p store mnt; %s; sync -f .", s.format) }

func isMounted() bool {
	var here, there syscall.Stat_t
	return syscall.Stat(".", &here) == nil && syscall.Stat("mnt", &there) == nil && here.Dev != there.Dev
}

// mounted runs work on a fresh mount. It returns the seconds that the unmount took,
// until everything was on disk, and the server's peak memory in MiB.
func (s system) mounted(work func()) (unmounting, memory float64) {
	server := exec.Command("bash", "-c", s.serve)
	server.Stderr = os.Stderr
	must(server.Start())
	for start := time.Now(); !isMounted(); time.Sleep(100 * time.Microsecond) {
		if time.Since(start) > 20*time.Second {
			must(errors.Join(fmt.Errorf("%s did not mount", s.serve), server.Process.Kill()))
		}
	}
	defer func() {
		unmounting = seconds(func() {
			sh("umount mnt")
			must(server.Wait())
			sh("sync -f store")
		})
		memory = peak(server)
	}()
	work()
	return 0, 0
}

// peak returns the most memory that a finished command had, in MiB.
func peak(cmd *exec.Cmd) float64 {
	return float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) / 1024
}
