//go:build linux

package test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// mounted returns a world with the sublibrary mnt/L/S.
func mounted(t *testing.T, flags ...string) *world {
	w := newWorld(t)
	w.mount(flags...)
	w.sh("mkdir -p mnt/L/S")
	return w
}

func (w *world) open(path string, flag int) *os.File {
	w.t.Helper()
	file, err := os.OpenFile(w.path(path), flag, 0o644)
	w.must(err)
	w.t.Cleanup(func() { file.Close() })
	return file
}

func (w *world) wantOutput(script, want string) {
	w.t.Helper()
	if got := w.sh(script); got != want {
		w.t.Fatalf("%s\nprinted %.2000q, want %.2000q", script, got, want)
	}
}

func TestGoSourceTree(t *testing.T) {
	w := mounted(t)
	w.sh(`cp -a "$(go env GOROOT)/src/." mnt/L/S/src`)
	w.remount("--cache", "2M")
	w.sh(`diff -r "$(go env GOROOT)/src" mnt/L/S/src && librfs check L`)
}

func TestOffsetsHolesAndMappings(t *testing.T) {
	w := mounted(t)
	w.sh(`for f in plain mnt/L/S/F; do
		seq 100000 > $f; echo tail >> $f
		printf far | dd of=$f bs=1 seek=50000000 status=none
		printf mid | dd of=$f bs=1 seek=131071 conv=notrunc status=none
		truncate -s 300000 $f; truncate -s 9000000 $f
	done`)
	for _, path := range []string{"plain", "mnt/L/S/F"} {
		file := w.open(path, os.O_RDWR)
		data, err := unix.Mmap(int(file.Fd()), 0, 1<<20, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		w.must(errors.Join(err, file.Close()))
		copy(data[4090:], "through a mapping, after the close")
		w.must(unix.Munmap(data))
	}
	w.remount()
	w.sh(`cmp plain mnt/L/S/F; test $(du -k mnt/L/S/F | cut -f1) -lt 400`)
}

func TestUseAfterUnlink(t *testing.T) {
	w := mounted(t)
	file := w.open("mnt/L/S/F", os.O_RDWR|os.O_CREATE)
	data := bytes.Repeat([]byte("still here\n"), 50_000)
	_, err := file.Write(data)
	w.must(errors.Join(err, os.Remove(file.Name()), file.Sync(), file.Chmod(0o600)))
	w.sh(`head -c 2000000 /dev/urandom > mnt/L/S/G; sync mnt/L/S/G; librfs check L`)
	w.must(unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED))
	got, err := io.ReadAll(io.NewSectionReader(file, 0, 1<<30))
	stat, statErr := file.Stat()
	w.must(errors.Join(err, statErr))
	if !bytes.Equal(got, data) || stat.Sys().(*syscall.Stat_t).Nlink != 0 {
		t.Errorf("read %d bytes, with %+v", len(got), stat.Sys())
	}
}

func TestListingWhileTheDirectoryChanges(t *testing.T) {
	w := mounted(t)
	w.sh(`cd mnt/L/S; touch $(seq -f STAY%g.A 1500) $(seq -f GO%g.B 1500)`)
	dir, seen := w.open("mnt/L/S", os.O_RDONLY), map[string]int{}
	for i := 1; ; i++ {
		names, err := dir.Readdirnames(20)
		if errors.Is(err, io.EOF) {
			break
		}
		w.must(err)
		for _, name := range names {
			seen[name]++
		}
		w.must(os.Rename(w.path("mnt/L/S", fmt.Sprintf("GO%d.B", i)), w.path("mnt/L/S", fmt.Sprintf("NEW%d", i))))
	}
	for i := 1; i <= 1500; i++ {
		if n := seen[fmt.Sprintf("STAY%d.A", i)]; n != 1 {
			t.Fatalf("STAY%d.A was listed %d times", i, n)
		}
	}
}

func TestAttributesAndSpace(t *testing.T) {
	w := mounted(t)
	w.sh(`librfs create SMALL --max-size 10M; echo x > mnt/L/S/TAX.A; setfattr -n user.mine -v 1 mnt/L/S/TAX.A`)
	w.wantOutput(`cd mnt/L/S; getfattr --only-values -n user.librfs.type TAX.A; getfattr -m - TAX.A | grep user`, "Auser.mine\n")
	w.fails(`setfattr -n user.librfs.lock -v X mnt/L/S/TAX.A`, "not permitted")
	w.sh(`size=$(df --output=size -k mnt/SMALL | tail -1); test $size -gt 9000 -a $size -le 10240`)

	w.sh(`head -c 40M /dev/urandom > mnt/L/S/BIG`)
	w.remount()
	w.sh(`echo y > mnt/L/S/AFTER; rm mnt/L/S/BIG; librfs purge L`)
	w.unmount()
	w.sh(`test $(du -k store/L.libr | cut -f1) -lt 2500`)
}

func TestSignalsCommitAndUnmount(t *testing.T) {
	for _, signal := range []os.Signal{syscall.SIGINT, syscall.SIGTERM} {
		w := mounted(t)
		w.sh(`echo saved > mnt/L/S/A; echo old > mnt/L/S/B`)
		if signal == syscall.SIGTERM { // busy, in the middle of a rewrite
			w.open("mnt/L/S/B", os.O_WRONLY|os.O_TRUNC)
			w.fails(`librfs unmount mnt`, "is busy: close the files")
		}
		w.must(w.server.cmd.Process.Signal(signal))
		<-w.server.ended
		w.must(w.server.err)
		w.wantOutput(`ls mnt; librfs cat L/S/A L/S/B`, "saved\nold\n")
	}
}

func TestMessagesSayWhatToDo(t *testing.T) {
	w := mounted(t, "--log-json")
	w.fails(`librfs mount other`, "is already mounted at")
	w.fails(`librfs mount --store second mnt`, "already shows")
	w.fails(`librfs mount --store top/store top`, "would hide")
	w.fails(`librfs unmount store`, "is not a librfs mount")
	w.fails(`PATH=$(dirname $(command -v librfs)) librfs mount --store second --background other`, "install the package fuse3")
	w.fails(`echo junk > store/JUNK.libr; ls mnt/JUNK`, "Input/output error")
	if log := w.server.log.String(); !strings.Contains(log, `"level":"error"`) || !strings.Contains(log, "is not a librfs library") {
		t.Errorf("the log has\n%s", log)
	}
	w.server.kill()
	w.fails(`librfs mount mnt`, "stale mount, left by a process that was killed; clear it with: librfs unmount")
	w.sh(`librfs unmount mnt`)
	w.mount()
}

func TestMissingDevice(t *testing.T) {
	needRoot(t)
	needFUSE(t)
	newWorld(t).fails(`unshare -m bash -c 'mount -t tmpfs none /dev; librfs mount mnt'`, "/dev/fuse is missing; load")
}

func TestBackground(t *testing.T) {
	needFUSE(t)
	w := newWorld(t)
	w.store = w.path(strings.Repeat("long, spaced ", 12), "store")
	w.wantOutput(`librfs mount --background mnt; mkdir -p mnt/L/S; echo x > mnt/L/S/A; librfs cat L/S/A; librfs unmount mnt; ls mnt
		librfs cat L/S/A; grep -c 'INF mounted' "$LIBRFS_STORE/mount.log"`, "x\nx\n1\n")
}

// Whatever the kernel had cached: contents, attributes, names and their absence.
func TestCommandsShowAtOnce(t *testing.T) {
	w := mounted(t)
	w.sh(`mkdir -p src/dir mnt/L/S/dir; echo old > mnt/L/S/A; echo newer > src/A; echo fresh > src/dir/B; chmod 700 src/dir`)
	reader := w.open("mnt/L/S/A", os.O_RDONLY)
	w.wantOutput(`cat mnt/L/S/A; test ! -e mnt/L/S/dir/B -a ! -e mnt/NEW -a ! -e mnt/L/T
		librfs import src L/S >/dev/null; librfs import mnt/L/S NEW/S >/dev/null; librfs export NEW/S mnt/L/T
		cat mnt/L/S/A mnt/L/S/dir/B mnt/NEW/S/A mnt/L/T/dir/B; stat -c %a mnt/L/S/dir`, "old\nnewer\nfresh\nnewer\nfresh\n700\n")
	if got, err := io.ReadAll(reader); err != nil || string(got) != "old\n" {
		t.Errorf("the open reader got %q, %v", got, err)
	}
	w.sh(`for i in $(seq 50); do echo $i > mnt/L/S/N; test $(librfs cat L/S/N) = $i; done`)
}

func TestStalledOrDeadClient(t *testing.T) {
	w := mounted(t)
	w.sh(`head -c 8M /dev/urandom > mnt/L/S/BIG; mkdir src; echo first > src/A; truncate -s 100G src/Z`)
	cat := w.command(binary, "cat", "L/S/BIG")
	unread, err := cat.StdoutPipe()
	w.must(errors.Join(err, cat.Start()))
	_, err = unread.Read(make([]byte, 1))
	w.must(err)
	importer := w.command(binary, "import", "src", "L/T")
	w.must(importer.Start())
	for !strings.Contains(w.sh(fmt.Sprintf("ls -l /proc/%d/fd 2>&1 || true", importer.Process.Pid)), "src/Z") {
		time.Sleep(time.Millisecond)
	}
	w.must(importer.Process.Signal(syscall.SIGSTOP))

	w.sh(`echo x > mnt/L/S/A; sync mnt/L/S/A; librfs import src/A L/U; librfs check L`)
	w.must(importer.Process.Kill())
	if importer.Wait() == nil {
		t.Error("the import finished")
	}
	w.unmount()
	_, _ = io.Copy(io.Discard, unread)
	if cat.Wait() == nil {
		t.Error("a command that was cut short reported success")
	}
	w.wantOutput(`librfs ls L; ls -A store`, "S\nU\n.checks\nL.libr\n")
}

func TestCommandsWaitTheirTurn(t *testing.T) {
	w := newWorld(t)
	w.wantOutput(`mkdir src; seq 100000 > src/A
		for i in $(seq 8); do librfs import src L/S$i >/dev/null 2>&1 & pids+=($!); done
		for pid in ${pids[@]}; do wait $pid; done; librfs ls L | wc -l`, "8\n")
}
