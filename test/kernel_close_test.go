//go:build linux

package test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// crash kills the mount, and clears it away.
func (w *world) crash() {
	w.t.Helper()
	w.server.kill()
	w.server = nil
	w.sh(`librfs unmount mnt`)
}

func (w *world) mapping(fd, size int) []byte {
	w.t.Helper()
	w.must(unix.Ftruncate(fd, int64(size)))
	pages, err := unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	w.must(err)
	return pages
}

func TestSyncTakesInAllThatWasClosed(t *testing.T) {
	const count = 900
	w := mounted(t)
	// The first round makes the members, and the others rewrite them.
	for round, synced := range []string{"mnt/L/S", "mnt/L/S", "mnt/L/S/M0", "mnt", "mnt/L/S/.versions"} {
		var fds []int
		for i := range count {
			fds = append(fds, w.rawOpen(fmt.Sprint("mnt/L/S/M", i), unix.O_WRONLY|unix.O_CREAT|unix.O_TRUNC))
			w.rawWrite(fds[i], fmt.Sprintln("round", round))
		}
		fd := w.rawOpen(synced, unix.O_RDONLY)
		for _, fd := range fds {
			w.must(unix.Close(fd))
		}
		w.must(unix.Fsync(fd))
		w.crash()
		w.must(unix.Close(fd))
		w.wantOutput(`librfs export L/S out; cat out/* | uniq -c; rm -r out`, fmt.Sprintf("%7d round %d\n", count, round))
		w.mount()
	}
}

func TestSyncTakesInACloseThatOtherWritesFollow(t *testing.T) {
	w := mounted(t)
	w.sh(`echo old | tee mnt/L/S/LOG > mnt/L/S/CUT`)
	log := w.rawOpen("mnt/L/S/LOG", unix.O_WRONLY|unix.O_APPEND)
	defer unix.Close(log)
	cut := w.rawOpen("mnt/L/S/CUT", unix.O_WRONLY|unix.O_APPEND)
	defer unix.Close(cut)
	dir := w.rawOpen("mnt/L/S", unix.O_RDONLY)
	defer unix.Close(dir)
	w.rawWrite(log, "held\n")
	w.rawWrite(cut, "held\n")
	w.sh(`echo closed | tee -a mnt/L/S/LOG >> mnt/L/S/CUT`)
	w.rawWrite(log, "more\n")
	w.must(unix.Ftruncate(cut, 1))
	w.must(unix.Fsync(dir))
	w.crash()
	w.wantOutput(`librfs cat L/S/LOG | grep closed; librfs cat L/S/CUT`, "closed\nold\nheld\nclosed\n")
}

func TestSyncLeavesAnotherProgramsRewriteAlone(t *testing.T) {
	w := mounted(t)
	w.sh(`echo old > mnt/L/S/A`)
	fd := w.rawOpen("mnt/L/S/A", unix.O_WRONLY|unix.O_TRUNC)
	defer unix.Close(fd)
	w.rawWrite(fd, "half")
	w.sh(`sync mnt/L/S mnt`) // Starting the shell flushes a copy of fd.
	w.crash()
	w.wantOutput(`librfs cat L/S/A`, "old\n")
}

func TestAbortNeverPublishesHalfARewrite(t *testing.T) {
	needRoot(t)
	for _, flushed := range []bool{false, true} {
		for _, flags := range []int{unix.MNT_FORCE, unix.MNT_FORCE | unix.MNT_DETACH} {
			w := mounted(t)
			w.sh(`echo old > mnt/L/S/A; sync mnt/L/S/A`)
			fd := w.rawOpen("mnt/L/S/A", unix.O_WRONLY|unix.O_TRUNC)
			w.rawWrite(fd, "half")
			if flushed {
				w.sh(`true`)
			}
			_ = unix.Unmount(w.path("mnt"), flags) // It is busy, but the connection ends.
			<-w.server.ended
			if unix.Close(fd) == nil {
				t.Error("the close reported success")
			}
			w.wantOutput(`librfs cat L/S/A`, "old\n")
		}
	}
}

func TestUnmountThatOvertakesAReleaseKeepsTheSave(t *testing.T) {
	needRoot(t)
	w := mounted(t)
	w.sh(`echo old > mnt/L/S/A`)
	fd := w.rawOpen("mnt/L/S/A", unix.O_RDWR|unix.O_TRUNC)
	w.rawWrite(fd, "new\n")
	// A mapping holds the release back, and ending it asks nothing of the stopped mount.
	pages, err := unix.Mmap(fd, 0, 4, unix.PROT_READ, unix.MAP_PRIVATE)
	w.must(err)
	w.must(unix.Close(fd))
	w.stop()
	w.must(unix.Munmap(pages))
	w.must(unix.Unmount(w.path("mnt"), 0))
	w.must(w.server.cmd.Process.Signal(syscall.SIGCONT))
	<-w.server.ended
	w.wantOutput(`librfs cat L/S/A`, "new\n")
}

// stop returns when every thread of the mount is stopped.
func (w *world) stop() {
	w.t.Helper()
	w.must(w.server.cmd.Process.Signal(syscall.SIGSTOP))
	var info unix.Siginfo
	w.must(unix.Waitid(unix.P_PID, w.server.cmd.Process.Pid, &info, unix.WSTOPPED|unix.WNOWAIT, nil))
}

func TestMappedPagesGoBeforeTheRename(t *testing.T) {
	w := mounted(t)
	w.sh(`echo old > mnt/L/S/A`)
	fd := w.rawOpen("mnt/L/S/A.tmp", unix.O_RDWR|unix.O_CREAT)
	pages := w.mapping(fd, 8192)
	w.must(unix.Close(fd))
	copy(pages, bytes.Repeat([]byte("x"), len(pages)))
	w.must(os.Rename(w.path("mnt/L/S/A.tmp"), w.path("mnt/L/S/A")))
	w.wantOutput(`librfs cat L/S/A`, strings.Repeat("x", 8192))
	w.must(unix.Munmap(pages))
}

func TestMappedPagesGoIntoTheVersion(t *testing.T) {
	w := mounted(t)
	for name, script := range map[string]string{"A": `echo new > A`, "B": `rm B`, "C": `echo new > T; mv T C`} {
		fd := w.rawOpen("mnt/L/S/"+name, unix.O_RDWR|unix.O_CREAT)
		pages := w.mapping(fd, 6)
		w.must(unix.Close(fd))
		copy(pages, "mapped")
		w.sh(`cd mnt/L/S; ` + script)
		w.must(unix.Munmap(pages))
		w.wantFile("mnt/L/S/.versions/"+name+"/1", "mapped")
	}
}

func TestMappedPagesThatDoNotFitFailTheClose(t *testing.T) {
	w := mounted(t)
	w.sh(`librfs create SMALL --max-size 4M; mkdir mnt/SMALL/S`)
	fd := w.rawOpen("mnt/SMALL/S/BIG", unix.O_RDWR|unix.O_CREAT)
	pages := w.mapping(fd, 8<<20)
	_, _ = rand.Read(pages)
	w.must(unix.Munmap(pages))
	w.wantErrno(unix.Close(fd), unix.ENOSPC)
	shown, err := os.ReadFile(w.path("mnt/SMALL/S/BIG"))
	w.must(err)
	w.wantOutput(`librfs cat SMALL/S/BIG`, string(shown))
}

func TestMappedPagesKeepATimeSetAfterThem(t *testing.T) {
	w := mounted(t)
	when := time.Unix(1_000_000_000, 0)
	for name, writesLater := range map[string]bool{"mnt/L/S/DATED": false, "mnt/L/S/WRITTEN": true} {
		fd := w.rawOpen(name, unix.O_RDWR|unix.O_CREAT)
		pages := w.mapping(fd, 8192)
		copy(pages, "before")
		w.must(os.Chtimes(w.path(name), when, when))
		if writesLater {
			copy(pages, "after")
		}
		w.must(unix.Munmap(pages))
		w.must(unix.Close(fd))
		w.remount()
		stat, err := os.Stat(w.path(name))
		w.must(err)
		if stat.ModTime().Equal(when) == writesLater {
			t.Errorf("%s has the time %v", name, stat.ModTime())
		}
	}
}

func TestSavesStayApartWhileAnotherHoldsTheMemberOpen(t *testing.T) {
	w := mounted(t)
	w.sh(`echo v1 > mnt/L/S/A`)
	holder := w.rawOpen("mnt/L/S/A", unix.O_RDWR)
	defer unix.Close(holder)
	w.rawWrite(holder, "V")
	w.wantOutput(`cd mnt/L/S; for n in 2 3; do echo v$n > A; done; cat .versions/A/*`, "v1\nV1\nv2\nv3\n")
}
