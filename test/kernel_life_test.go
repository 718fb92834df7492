//go:build linux

package test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// hangTime is how long a process may take to end before it counts as hanging.
const hangTime = 30 * time.Second

func (w *world) awaitEnd(what string, ended <-chan struct{}) {
	w.t.Helper()
	select {
	case <-ended:
	case <-time.After(hangTime):
		_ = unix.Unmount(w.path("mnt"), unix.MNT_FORCE) // That frees whoever hangs.
		w.t.Fatalf("%s hangs", what)
	}
}

func TestUnmountWithTheMountBoundElsewhere(t *testing.T) {
	needRoot(t)
	w := mounted(t)
	w.sh(`mkdir second third; mount --bind mnt second; mount --bind mnt/L third; echo saved > mnt/L/S/A`)
	if out := w.sh(`librfs unmount mnt 2>&1`); !strings.Contains(out, "still mounted at "+w.path("second")) {
		t.Errorf("unmount said %q", out)
	}
	w.wantOutput(`mkdir copy; cp store/L.libr copy; librfs cat --store copy L/S/A`, "saved\n")
	w.wantOutput(`echo again > second/L/S/A; librfs cat L/S/A`, "again\n")
	w.fails(`librfs mount mnt`, "already mounted at "+w.path("second"))
	w.must(w.server.cmd.Process.Signal(syscall.SIGTERM))
	w.awaitEnd("the mount", w.server.ended)
	w.wantOutput(`ls second third; librfs cat L/S/A`, "second:\n\nthird:\nagain\n")
}

func TestSignalLeavesOtherMountsAlone(t *testing.T) {
	needRoot(t)
	for name, script := range map[string]string{
		"successor": `umount -l mnt; librfs mount --background --store other mnt`,
		"cover":     `mount -t tmpfs none mnt; ! librfs unmount mnt`,
	} {
		t.Run(name, func(t *testing.T) {
			w := mounted(t)
			w.sh(`echo saved > mnt/L/S/A`)
			w.open("mnt/L/S", os.O_RDONLY)
			w.sh(script + `; mkdir mnt/OTHER`)
			w.must(w.server.cmd.Process.Signal(syscall.SIGTERM))
			w.awaitEnd("the mount", w.server.ended)
			w.must(w.server.err)
			w.wantOutput(`ls mnt; librfs cat L/S/A`, "OTHER\nsaved\n")
			w.sh(`librfs unmount mnt || umount mnt`)
		})
	}
}

func TestRootClearsAnotherUsersDeadMount(t *testing.T) {
	needRoot(t)
	needFUSE(t)
	w := newWorld(t)
	w.must(os.WriteFile(w.path("script"), []byte(`
		mkdir dev; mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
		trap 'umount -l mnt 2>/dev/null || true' EXIT
		for flag in --read-only=false --read-only; do
			`+as(1)+`librfs mount $flag mnt 2>log & pid=$!
			until grep -qs mounted log; do sleep 0.01; done
			librfs mount --store other mnt 2>&1 | grep -o 'already shows'
			kill -9 $pid; wait $pid 2>/dev/null || rm log
			librfs mount --store other mnt 2>&1 | grep -o 'stale mount'
			librfs unmount mnt 2>&1 | grep -o 'is gone'
			ls mnt
		done`), 0o644))
	w.wantOutput(`chown 1 .; chmod 755 .; unshare -m bash -eu script`, strings.Repeat("already shows\nstale mount\nis gone\n", 2))
}

// invalidatorWaits reports whether a child of the mount is waiting in the kernel for a lock.
func (w *world) invalidatorWaits() bool {
	out, _ := w.try(fmt.Sprintf(`for p in %d $(pgrep -P %[1]d); do cut -d' ' -f3 /proc/$p/task/*/stat; done`, w.server.cmd.Process.Pid))
	return slices.Contains(strings.Fields(out), "D")
}

func TestKillWhileTheKernelDropsNames(t *testing.T) {
	needRoot(t)
	w := newWorld(t)
	w.sh(`mkdir many; cd many; touch $(seq -f M%g 1500); librfs import . L/S`)
	for range sized(4, 50) {
		w.mount()
		w.sh(`ls -l mnt/L/S`)
		ended := make(chan struct{}, 3)
		for searcher := range cap(ended) {
			go func() {
				defer func() { ended <- struct{}{} }()
				for i := 0; unix.Access(w.path("mnt/L/S", fmt.Sprint(searcher, ".", i)), 0) == unix.ENOENT; i++ {
					continue
				}
			}()
		}
		importer, imported := w.command(binary, "import", "many", "L/S"), make(chan struct{})
		w.must(importer.Start())
		go func() { _ = importer.Wait(); close(imported) }()
		for waiting := true; waiting && !w.invalidatorWaits(); {
			select {
			case <-imported:
				waiting = false
			default:
			}
		}
		w.must(w.server.cmd.Process.Kill())
		w.awaitEnd("the mount", w.server.ended)
		w.awaitEnd("the import", imported)
		for range cap(ended) {
			w.awaitEnd("a look-up", ended)
		}
		w.crash()
	}
}

func TestMoreLibrariesThanDescriptors(t *testing.T) {
	needFUSE(t)
	w := newWorld(t)
	w.start(w.command("bash", "-c", "ulimit -n 40; exec librfs mount mnt"))
	w.wantOutput(`cd mnt; for n in $(seq 60); do mkdir -p L$n/S; echo old > L$n/S/A; done
		for f in */S/A; do echo new > $f; done
		librfs import L1/S L2/T >/dev/null; cat */S/A L2/T/A | uniq -c`, "     61 new\n")
	w.unmount()
	w.wantOutput(`ulimit -n 40; librfs cat $(seq -f L%g/S/A 60) | uniq -c`, "     60 new\n")
}

func TestLibraryFileChangedUnderTheMount(t *testing.T) {
	for name, c := range map[string]struct{ script, then string }{
		"replaced":    {`mv copy store/L.libr`, "one\n"},
		"overwritten": {`cp copy store/L.libr; sleep 0.05`, "one\n"},
		"removed":     {`rm store/L.libr`, ""},
	} {
		t.Run(name, func(t *testing.T) {
			w := mounted(t)
			w.sh(`echo one > mnt/L/S/A; sync mnt/L/S; cp store/L.libr copy; echo two > mnt/L/S/A; sync mnt/L/S`)
			dir := w.rawOpen("mnt/L/S", unix.O_RDONLY)
			w.sh(c.script)
			fd, err := unix.Openat(dir, "A", unix.O_WRONLY|unix.O_APPEND, 0)
			w.must(err)
			_, _ = unix.Write(fd, []byte("three\n"))
			if unix.Fsync(fd) == nil {
				t.Error("a save was acknowledged")
			}
			_, _ = unix.Close(fd), unix.Close(dir)
			w.wantOutput(`librfs cat L/S/A 2>/dev/null || true`, c.then)
			if c.then != "" {
				w.wantOutput(`cat mnt/L/S/A; echo four > mnt/L/S/B; sync mnt/L/S; librfs check L >/dev/null`, c.then)
			}
			w.fails(`librfs unmount mnt`, "removed or replaced")
		})
	}
}

func TestInterruptEndsAWaitingCommand(t *testing.T) {
	w := mounted(t)
	w.sh(`mkdir src; echo x > src/A`)
	w.stop()
	w.wantOutput(`for command in 'ls L' 'import src L/S' 'unmount mnt' 'mount other'; do
			{ timeout -k 20 1 librfs $command 2>/dev/null || echo $?; } &
		done; wait`, strings.Repeat("124\n", 4)) // It would be 137 if one had to be killed.
	w.must(w.server.cmd.Process.Signal(syscall.SIGCONT))
	w.wantOutput(`ls mnt/L/S; librfs ls L/S`, "")
}

func TestCheckReadsTheDisk(t *testing.T) {
	needRoot(t)
	needTools(t, "mkfs.ext4")
	w := newWorld(t)
	w.sh(`truncate -s 32M disk; mkfs.ext4 -q -b 4096 disk; mkdir store; mount -o loop disk store
		head -c 200000 /dev/urandom > DATA; librfs import DATA L/S; sync -f store; cat store/L.libr >/dev/null`)
	at := strings.Index(w.sh(`cat disk`), w.sh(`cat DATA`)[100_000:100_032])
	if at < 0 { // They lie across two extents.
		at = strings.Index(w.sh(`cat disk`), w.sh(`cat DATA`)[100_100:100_132])
	}
	w.sh(fmt.Sprintf(`dd if=/dev/zero of=disk bs=1 seek=%d count=32 conv=notrunc,fsync status=none`, at))
	w.fails(`librfs check L`, "fails its checksum")
}
