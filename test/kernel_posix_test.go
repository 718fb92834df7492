//go:build linux

package test

import (
	"bytes"
	"crypto/rand"
	endian "encoding/binary"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestModesAndTimesReadBack(t *testing.T) {
	w := mounted(t)
	w.sh(`cd mnt/L/S; touch TEXT RUN; chmod 644 TEXT; chmod 755 RUN; mkdir -m 1777 SHARED; chmod g-w SHARED`)
	early, late := time.Unix(-20_000_000_000, 0), time.Unix(20_000_000_000, 0)
	times := []unix.Timespec{{Sec: early.Unix(), Nsec: 1}, {Sec: late.Unix(), Nsec: 2}}
	w.must(unix.UtimesNano(w.path("mnt/L/S/TEXT"), times))
	w.remount()
	w.wantErrno(unix.Access(w.path("mnt/L/S/TEXT"), unix.X_OK), unix.EACCES)
	w.must(unix.Access(w.path("mnt/L/S/RUN"), unix.X_OK))
	w.wantOutput(`stat -c %a mnt/L/S/SHARED`, "1757\n")
	var stat unix.Stat_t
	w.must(unix.Stat(w.path("mnt/L/S/TEXT"), &stat))
	if stat.Atim != times[0] || stat.Mtim != times[1] {
		t.Errorf("the times are %v and %v", stat.Atim, stat.Mtim)
	}
}

// The file belongs to user 1 and group 1. What ext4 leaves of each mode is the right answer.
func TestSetIDRulesAreExt4s(t *testing.T) {
	needRoot(t)
	needTools(t, "mkfs.ext4", "fallocate")
	w := mounted(t, "--allow-other")
	w.sh(`chmod 755 . mnt/L mnt/L/S; truncate -s 16M disk; mkfs.ext4 -q disk; mkdir ext4; mount -o loop disk ext4`)
	script := `for mode in 6777 6767 2767; do
		for who in "env" "` + as(1) + `" "` + as(2) + `" "setpriv --reuid 2 --regid 2 --groups 1"; do
			for action in 'echo x >> F' ': > F' 'truncate -s 1 F' 'fallocate -l 9 F' 'chown : F' 'chgrp 1 F' 'touch F'; do
				rm -f F; echo text > F; chown 1:1 F; chmod $mode F
				$who sh -c "$action" 2>/dev/null || true
				echo "$mode, $who, $action: $(stat -c %a F)"
			done
		done
	done`
	want, got := strings.Split(w.sh("cd ext4; "+script), "\n"), strings.Split(w.sh("cd mnt/L/S; "+script), "\n")
	for i := range want {
		if got[i] != want[i] {
			t.Errorf("%s\nbut on ext4\n%s", got[i], want[i])
		}
	}
}

func TestFallocateAndHoles(t *testing.T) {
	const slot = 128 << 10
	w := mounted(t)
	fd := w.rawOpen("mnt/L/S/F", unix.O_RDWR|unix.O_CREAT)
	defer unix.Close(fd)
	want := bytes.Repeat([]byte("x"), 4*slot)
	w.rawWrite(fd, string(want))
	w.must(unix.Fallocate(fd, unix.FALLOC_FL_KEEP_SIZE, 0, 9*slot))
	w.must(unix.Fallocate(fd, unix.FALLOC_FL_KEEP_SIZE|unix.FALLOC_FL_PUNCH_HOLE, slot-10, 2*slot+20))
	w.must(unix.Fallocate(fd, unix.FALLOC_FL_ZERO_RANGE, 5, 5))
	w.must(unix.Fallocate(fd, 0, 0, 6*slot))
	clear(want[slot-10 : 3*slot+10])
	clear(want[5:10])
	want = append(want, make([]byte, 2*slot)...)
	for range 2 { // in the draft, and stored
		w.wantFile("mnt/L/S/F", string(want))
		for _, seek := range [][3]int64{
			{unix.SEEK_HOLE, 0, slot}, {unix.SEEK_DATA, 7, 7}, {unix.SEEK_DATA, slot, 3 * slot}, {unix.SEEK_HOLE, slot + 1, slot + 1},
			{unix.SEEK_HOLE, 3 * slot, 4 * slot}, {unix.SEEK_DATA, 4 * slot, -1}, {unix.SEEK_HOLE, 6 * slot, -1},
		} {
			if got, _ := unix.Seek(fd, seek[1], int(seek[0])); got != seek[2] {
				t.Errorf("whence %d from %d gives %d, want %d", seek[0], seek[1], got, seek[2])
			}
		}
		w.must(unix.Fsync(fd))
	}
	w.wantOutput(`librfs check L >/dev/null; librfs cat L/S/F`, string(want))

	pages := w.mapping(fd, len(want))
	pages[5*slot] = 1
	if got, _ := unix.Seek(fd, 4*slot, unix.SEEK_DATA); got != 5*slot {
		t.Errorf("the data of a mapped page is found at %d", got)
	}
	w.must(unix.Munmap(pages))
}

func TestFallocateReserves(t *testing.T) {
	w := mounted(t)
	w.sh(`librfs create SMALL --max-size 16M; mkdir mnt/SMALL/S; cd mnt/SMALL/S; echo 1 > KEPT; echo 2 > KEPT`)
	fd := w.rawOpen("mnt/SMALL/S/F", unix.O_WRONLY|unix.O_CREAT)
	w.wantErrno(unix.Fallocate(fd, 0, 0, 1<<40), unix.ENOSPC)
	w.wantOutput(`stat -c %s mnt/SMALL/S/F; cat mnt/SMALL/S/.versions/KEPT/1`, "0\n1\n")
	w.must(unix.Fallocate(fd, 0, 0, 8<<20))
	w.fails(`cat /dev/urandom > mnt/SMALL/S/FILLER`, "No space left")
	data := make([]byte, 8<<20)
	_, _ = rand.Read(data)
	if n, err := unix.Write(fd, data); n != len(data) {
		t.Fatalf("wrote %d bytes of what was reserved: %v", n, err)
	}
	w.must(unix.Close(fd))
	w.wantOutput(`librfs cat SMALL/S/F`, string(data))
}

func TestRenameFlags(t *testing.T) {
	w := mounted(t)
	w.sh(`echo a > mnt/L/S/A; echo b > mnt/L/S/B`)
	rename := func(from, to string, flags uint) error {
		return unix.Renameat2(unix.AT_FDCWD, w.path("mnt", from), unix.AT_FDCWD, w.path("mnt", to), flags)
	}
	w.wantErrno(rename("L/S/A", "L/S/B", unix.RENAME_NOREPLACE), unix.EEXIST)
	w.wantErrno(rename("L/S/A", "L/S/B", unix.RENAME_EXCHANGE), unix.EINVAL)
	w.must(rename("L/S/A", "L/S/C", unix.RENAME_NOREPLACE))
	w.must(rename("L", "M", unix.RENAME_NOREPLACE))
	w.wantOutput(`librfs cat M/S/B M/S/C`, "b\na\n")
}

// listFrom returns the names in a directory from an offset on, with the offset after each.
func (w *world) listFrom(fd int, offset int64) (names []string, offsets []int64) {
	w.t.Helper()
	_, err := unix.Seek(fd, offset, 0)
	w.must(err)
	for buffer := make([]byte, 1000); ; {
		n, err := unix.Getdents(fd, buffer)
		w.must(err)
		if n == 0 {
			return names, offsets
		}
		for rest := buffer[:n]; len(rest) > 0; rest = rest[endian.NativeEndian.Uint16(rest[16:]):] {
			names = append(names, unix.ByteSliceToString(rest[19:]))
			offsets = append(offsets, int64(endian.NativeEndian.Uint64(rest[8:])))
		}
	}
}

func TestDirectoryOffsetsAreStable(t *testing.T) {
	w := mounted(t)
	w.sh(`cd mnt/L/S; touch $(seq -f M%04g 1000); librfs checkpoint L C`)
	for _, dir := range []string{"mnt/L/.checkpoints/C/S", "mnt/L/S"} {
		fd := w.rawOpen(dir, unix.O_RDONLY)
		defer unix.Close(fd)
		names, offsets := w.listFrom(fd, 0)
		other := w.rawOpen(dir, unix.O_RDONLY)
		defer unix.Close(other)
		if got, _ := w.listFrom(other, offsets[600]); !slices.Equal(got, names[601:]) {
			t.Fatalf("%s: another handle gives %d names", dir, len(got))
		}
		if dir == "mnt/L/S" {
			for _, name := range names[50:101] { // with the one that the offset stands for
				w.must(os.Remove(w.path(dir, name)))
			}
			w.sh(`touch mnt/L/S/{A,B,C}`)
			w.listFrom(fd, 0)
		}
		for _, i := range []int{100, 900, 300, len(names) - 1} {
			if got, _ := w.listFrom(fd, offsets[i]); !slices.Equal(got, names[i+1:]) {
				t.Errorf("%s: after %s come %d names, from %s", dir, names[i], len(got), fmt.Sprint(got[:min(1, len(got))]))
			}
		}
	}
}
