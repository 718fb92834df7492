//go:build linux

package test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"os"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// These tests change a member behind the kernel's back, and look at what it still believes.

// rawOpen opens a file with nothing of Go's between the test and the kernel.
func (w *world) rawOpen(path string, flag int) int {
	w.t.Helper()
	fd, err := unix.Open(w.path(path), flag|unix.O_CLOEXEC, 0o644)
	w.must(err)
	return fd
}

func (w *world) rawWrite(fd int, text string) {
	w.t.Helper()
	_, err := unix.Write(fd, []byte(text))
	w.must(err)
}

func (w *world) wantFile(path, want string) {
	w.t.Helper()
	got, err := os.ReadFile(w.path(path))
	w.must(err)
	if string(got) != want {
		w.t.Fatalf("%s has %d bytes, %.60q; want %d, %.60q", path, len(got), got, len(want), want)
	}
}

func (w *world) wantErrno(got error, want syscall.Errno) {
	w.t.Helper()
	if !errors.Is(got, want) {
		w.t.Fatalf("got %v, want %v", got, want)
	}
}

func TestAppendFindsTheEndAfterABackout(t *testing.T) {
	w := mounted(t)
	w.sh(`cd mnt/L/S; echo one > LOG; librfs checkpoint L SHORT; echo two >> LOG; librfs checkpoint L LONG`)
	fd := w.rawOpen("mnt/L/S/LOG", unix.O_RDWR|unix.O_APPEND)
	defer unix.Close(fd)
	for _, step := range [][2]string{{"SHORT", "one\nend\n"}, {"LONG", "one\ntwo\nend\n"}} {
		w.sh(`cat mnt/L/S/LOG; librfs backout L ` + step[0])
		w.rawWrite(fd, "end\n")
		w.wantFile("mnt/L/S/LOG", step[1])
		w.must(unix.Fsync(fd))
		w.wantOutput(`librfs cat L/S/LOG`, step[1])
	}
}

func TestWriterAtAnOffsetIsStoppedByABackout(t *testing.T) {
	w := mounted(t)
	w.sh(`echo one > mnt/L/S/LOG; librfs checkpoint L SHORT`)
	fd := w.rawOpen("mnt/L/S/LOG", unix.O_WRONLY)
	defer unix.Close(fd)
	w.rawWrite(fd, "a much longer line\n")
	w.must(unix.Fsync(fd))
	w.sh(`librfs backout L SHORT`)
	_, err := unix.Write(fd, []byte("it would follow NULs\n"))
	w.wantErrno(err, unix.ESTALE)
	w.wantFile("mnt/L/S/LOG", "one\n")
}

func TestMappedPagesDoNotUndoABackout(t *testing.T) {
	w := mounted(t)
	w.sh(`echo early > mnt/L/S/A; librfs checkpoint L EARLY; echo later > mnt/L/S/A`)
	// Starting a command would close a copy of fd, which writes the pages back.
	backout := w.command("bash", "-c", "read; librfs backout L EARLY")
	input, err := backout.StdinPipe()
	w.must(err)
	w.must(backout.Start())
	fd := w.rawOpen("mnt/L/S/A", unix.O_RDWR)
	pages, err := unix.Mmap(fd, 0, 6, unix.PROT_WRITE, unix.MAP_SHARED)
	w.must(err)
	copy(pages, "LA")
	w.must(input.Close())
	w.must(backout.Wait())
	w.must(unix.Munmap(pages))
	if unix.Close(fd) == nil {
		t.Error("the close does not tell that the pages were dropped")
	}
	w.wantOutput(`cat mnt/L/S/A; librfs cat L/S/A`, "early\nearly\n")
}

func TestDirectoryThatComesBackIsAlive(t *testing.T) {
	for _, removal := range []string{"rm -r D", "rm D/OLD; mkdir E; mv -T E D"} {
		w := mounted(t)
		w.sh(`mkdir mnt/L/S/D; echo old > mnt/L/S/D/OLD; librfs checkpoint L EARLY`)
		held := w.rawOpen("mnt/L/S/D", unix.O_RDONLY)
		w.wantOutput(`cd mnt/L/S; `+removal+`; librfs backout L EARLY >/dev/null; echo new > D/NEW; ls D`, "NEW\nOLD\n")
		w.must(unix.Close(held))
		w.wantOutput(`cd mnt/L/S/D; sync .; touch LATER; ls`, "LATER\nNEW\nOLD\n")
	}
}

func TestAbandonedRewriteIsUndoneWhenCloseReturns(t *testing.T) {
	w := mounted(t)
	w.sh(`librfs create SMALL --max-size 4M; mkdir mnt/SMALL/S; seq 3000 > mnt/SMALL/S/A; head -c 1M /dev/urandom > noise`)
	old, noise := w.sh(`seq 3000`), []byte(w.sh(`cat noise`))
	reader := w.open("mnt/SMALL/S/A", os.O_RDONLY)
	for range 5 {
		fd := w.rawOpen("mnt/SMALL/S/A", unix.O_WRONLY|unix.O_TRUNC)
		var err error
		for err == nil {
			_, err = unix.Write(fd, noise)
		}
		w.wantErrno(err, unix.ENOSPC)
		w.wantErrno(unix.Close(fd), unix.ENOSPC)
		start := make([]byte, 10)
		_, err = reader.ReadAt(start, 0)
		w.must(err)
		if string(start) != old[:10] {
			t.Fatalf("an open reader gets %q", start)
		}
		w.wantFile("mnt/SMALL/S/A", old)
	}
}

func TestOwnerThatComesBackHasTheRights(t *testing.T) {
	needRoot(t)
	w := mounted(t, "--allow-other")
	w.sh(`chmod 755 . mnt/L mnt/L/S; mkdir mnt/L/S/D; touch mnt/L/S/A; chown 1001 mnt/L/S/{A,D}
		librfs checkpoint L BEFORE; chown 1002 mnt/L/S/{A,D}; cd mnt/L/S/D; librfs backout L BEFORE; env pwd -P`)
	for _, name := range []string{"mnt/L/S/A", "mnt/L/S/D"} {
		// The command chmod would stat the file first.
		chmod := `perl -e 'chmod 0700, "` + name + `" or die "$!\n"'`
		w.fails(as(1002)+chmod, "not permitted")
		w.sh(as(1001) + chmod)
	}
}

func TestRefusedBytesAreNotShown(t *testing.T) {
	w := mounted(t)
	w.sh(`librfs create SMALL --max-size 4M; mkdir mnt/SMALL/S; seq 300000 | tee old > mnt/SMALL/S/A
		! head -c 8M /dev/urandom > mnt/SMALL/S/FILL`)
	want, err := os.ReadFile(w.path("old"))
	w.must(err)
	fd := w.rawOpen("mnt/SMALL/S/A", unix.O_RDWR)
	defer unix.Close(fd)
	noise, got := make([]byte, 100_000), make([]byte, len(want))
	refused := 0
	for at := 1; at+len(noise) < len(want); at += len(noise) {
		_, err := unix.Pread(fd, got, 0) // Now the kernel has every page.
		w.must(err)
		_, _ = rand.Read(noise)
		n, _ := unix.Pwrite(fd, noise, int64(at))
		refused += len(noise) - copy(want[at:], noise[:max(n, 0)])
		if _, err := unix.Pread(fd, got, 0); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("after a write at %d that returned %d, the member reads wrong: %v", at, n, err)
		}
	}
	if refused == 0 {
		t.Error("every write fitted")
	}
}

func TestReservedNamesFollowMovesBetweenLevels(t *testing.T) {
	w := mounted(t)
	w.wantOutput(`cd mnt/L; mkdir S/D; echo 1 > S/D/A; echo 2 > S/D/A
		test ! -e S/D/.versions -a ! -e .checkpoints/C -a ! -e S/.versions/D/A/3
		mv S/D T; cat T/.versions/A/1
		librfs checkpoint L C >/dev/null; cat .checkpoints/C/T/A
		mv T S/D; test ! -e S/D/.versions; echo 3 > S/D/A; cat S/.versions/D/A/3`, "1\n2\n3\n")
}

func TestLibrariesThatSwapNamesKeepTheirViews(t *testing.T) {
	w := mounted(t)
	w.wantOutput(`cd mnt; mkdir -p M/S; echo l > L/S/A; echo m > M/S/A; cd L/S/.versions/A; cat 1
		m=$OLDPWD; mv $m/L $m/X; mv $m/M $m/L; cat $m/L/S/.versions/A/1 1`, "l\nm\nl\n")
}
