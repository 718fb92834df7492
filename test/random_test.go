//go:build linux

package test

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// side is a directory that random operations run in, with the files that they hold
// open. Two sides that get the same seeds must give the same answers.
type side struct {
	dir   string
	files [4]*os.File
}

func (s *side) name(rng *rand.Rand) string {
	dirs, names := []string{"", "", "", "D", "E"}, []string{"A.A", "B.A", "C", "C~", "A.A", "B.A", "D", "E"}
	return filepath.Join(s.dir, dirs[rng.IntN(len(dirs))], names[rng.IntN(len(names))])
}

// randomOffset favours the edges of pages and runs.
func randomOffset(rng *rand.Rand) int64 {
	unit := []int64{1, 1000, 4096, 128 << 10}[rng.IntN(4)]
	return max(0, unit*rng.Int64N(4)+rng.Int64N(5)-2)
}

func randomBytes(rng *rand.Rand) []byte {
	data := make([]byte, 1+randomOffset(rng))
	for i, spread := 0, 1<<rng.IntN(9); i < len(data); i++ {
		data[i] = byte(rng.IntN(spread))
	}
	return data
}

func digest(data []byte, err error) (string, error) {
	return fmt.Sprintf("%d bytes, sum %x", len(data), crc32.ChecksumIEEE(data)), err
}

func describeStat(stat fs.FileInfo, err error) (string, error) {
	if err != nil {
		return "", err
	} else if stat.IsDir() {
		return stat.Mode().String(), nil
	}
	return fmt.Sprint(stat.Mode(), stat.Size(), stat.Sys().(*syscall.Stat_t).Nlink), nil
}

// onName runs an operation that takes a path.
func (s *side) onName(rng *rand.Rand) (op, answer string, err error) {
	name, other := s.name(rng), s.name(rng)
	switch rng.IntN(14) {
	case 0, 1:
		op, err = "replace", os.WriteFile(name, randomBytes(rng), 0o644)
	case 2, 3:
		op = "read"
		answer, err = digest(os.ReadFile(name))
	case 4:
		op, err = "truncate", os.Truncate(name, randomOffset(rng))
	case 5, 6:
		op, err = "rename to "+other[len(s.dir):], syscall.Rename(name, other)
	case 7:
		op, err = "link as "+other[len(s.dir):], os.Link(name, other)
	case 8:
		op, err = "remove", os.Remove(name)
	case 9:
		op, err = "mkdir", os.Mkdir(filepath.Join(s.dir, []string{"D", "E", "D/E"}[rng.IntN(3)]), 0o755)
	case 10:
		op, err = "chmod", os.Chmod(name, 0o700|fs.FileMode(rng.IntN(0o100)))
	case 11:
		when := time.Unix(rng.Int64N(1<<31), 0)
		if op, err = "set time", os.Chtimes(name, when, when); err == nil {
			var stat fs.FileInfo
			if stat, err = os.Stat(name); err == nil {
				answer = stat.ModTime().String()
			}
		}
	default:
		op = "stat"
		answer, err = describeStat(os.Lstat(name))
	}
	return name[len(s.dir):] + ": " + op, answer, err
}

// onFile runs an operation on an open file, or opens one.
func (s *side) onFile(rng *rand.Rand) (op, answer string, err error) {
	i := rng.IntN(len(s.files))
	file, at := s.files[i], randomOffset(rng)
	if file == nil {
		name, flags := s.name(rng), []int{0, os.O_CREATE, os.O_CREATE | os.O_TRUNC, os.O_CREATE | os.O_EXCL, os.O_APPEND}[rng.IntN(5)]
		s.files[i], err = os.OpenFile(name, os.O_RDWR|flags, 0o644)
		return fmt.Sprintf("%s: open as %d with %#x", name[len(s.dir):], i, flags), "", err
	}
	switch rng.IntN(12) {
	case 0, 1, 2:
		op = "write"
		_, err = unix.Pwrite(int(file.Fd()), randomBytes(rng), at)
	case 3, 4:
		op = "read"
		answer, err = digest(io.ReadAll(io.NewSectionReader(file, at, 1<<30)))
	case 5:
		op, err = "truncate", file.Truncate(at)
	case 6:
		op, err = "sync", file.Sync()
	case 7:
		op, err = "write mapped", writeMapped(file, randomBytes(rng), at)
	case 8:
		op = "stat"
		answer, err = describeStat(file.Stat())
	case 9: // so that what follows is read from the library
		op, err = "drop pages", unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
	default:
		op, err, s.files[i] = "close", file.Close(), nil
	}
	return fmt.Sprintf("file %d: %s at %d", i, op, at), answer, err
}

func writeMapped(file *os.File, data []byte, at int64) error {
	stat, err := file.Stat()
	if err != nil || stat.Size() <= at {
		return err
	}
	mapped, err := unix.Mmap(int(file.Fd()), 0, int(stat.Size()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	copy(mapped[at:], data)
	return unix.Munmap(mapped)
}

func (s *side) step(seed, step uint64) string {
	rng, run := rand.New(rand.NewPCG(seed, step)), s.onFile
	if rng.IntN(5) < 2 {
		run = s.onName
	}
	op, answer, err := run(rng)
	if errno := syscall.Errno(0); errors.As(err, &errno) {
		err = errno // without the path
	}
	return fmt.Sprintf("%s: %s %v", op, answer, err)
}

func (s *side) closeAll() (err error) {
	for i, file := range s.files {
		if file != nil {
			err, s.files[i] = errors.Join(err, file.Close()), nil
		}
	}
	return err
}

func (s *side) dump(w *world) (dump string) {
	w.t.Helper()
	w.must(filepath.WalkDir(s.dir, func(path string, e fs.DirEntry, err error) error {
		var stat, sum string
		if err == nil {
			stat, err = describeStat(e.Info())
		}
		if err == nil && !e.IsDir() {
			sum, err = digest(os.ReadFile(path))
		}
		dump += fmt.Sprintln(path[len(s.dir):], stat, sum)
		return err
	}))
	return dump
}

func TestRandomOperationsAgreeWithAPlainDirectory(t *testing.T) {
	w := newWorld(t)
	w.mount("--cache", "1M")
	w.sh("mkdir -p mnt/L/S plain")
	mounted, plain := &side{dir: w.path("mnt/L/S")}, &side{dir: w.path("plain")}
	t.Cleanup(func() { _ = errors.Join(mounted.closeAll(), plain.closeAll()) })
	for seed := range uint64(sized(4, 40)) {
		var done []string
		for step := range uint64(1000) {
			got, want := mounted.step(seed, step), plain.step(seed, step)
			if done = append(done, got); got != want {
				t.Fatalf("seed %d ends with\n%s\nwhere a plain directory has\n%s", seed, strings.Join(done[max(0, len(done)-40):], "\n"), want)
			}
			if step == 500 { // with files open and half written
				w.sh("librfs check L")
			}
		}
		w.must(errors.Join(mounted.closeAll(), plain.closeAll()))
		w.remount("--cache", "1M")
		if got, want := mounted.dump(w), plain.dump(w); got != want {
			t.Fatalf("after seed %d and a remount the library has\n%s\nwhere a plain directory has\n%s", seed, got, want)
		}
	}
	w.sh("librfs check L")
	w.unmount()
}
