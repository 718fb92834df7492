//go:build linux

package model

import (
	"bytes"
	endian "encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// An actor is a copy of the test binary that makes system calls on request. The test itself never touches
// the mount: it could not give up on a call that hangs, and each command that it starts would close copies
// of its descriptors, which the mount would see.

// actorVariable holds the user ID of an actor in its environment.
const actorVariable = "LIBRFS_MODEL_ACTOR"

// request asks for one call. A path that starts with a slash starts at the mount point.
type request struct {
	Call           string
	Path, To       string
	Fd, Flags, UID int
	Fds            []int
	Mode           uint32
	Offset, Length int64
	Data           string
}

type reply struct {
	Errno   syscall.Errno
	N       int // a descriptor, or a count of bytes
	Data    string
	Found   *found
	Entries []entry
	Seen    []string
}

// found is what an actor found at a name.
type found struct {
	Mode, UID   uint32
	Links, Ino  uint64
	Size, Mtime int64
	Data        string
	Entries     map[string]*found
}

type entry struct {
	Name string
	Next int64 // the offset of the entry after it
}

// actor is the test's end of an actor, with what the model knows of it.
type actor struct {
	name string
	uid  uint32
	cwd  *node // nil if the model cannot tell what it is

	cmd      *exec.Cmd
	out      *os.File
	requests *gob.Encoder
	replies  *gob.Decoder
}

func (a *actor) start(mountPoint string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	a.cmd = exec.Command(self, mountPoint)
	a.cmd.Env = append(os.Environ(), fmt.Sprint(actorVariable, "=", a.uid))
	a.cmd.Dir, a.cmd.Stderr = "/", os.Stderr
	in, err := a.cmd.StdinPipe()
	if err != nil {
		return err
	}
	out, err := a.cmd.StdoutPipe()
	if err != nil {
		return err
	}
	a.out = out.(*os.File)
	a.requests, a.replies = gob.NewEncoder(in), gob.NewDecoder(out)
	return a.cmd.Start()
}

func (a *actor) ask(q request) (p reply, err error) {
	if err := errors.Join(a.out.SetReadDeadline(time.Now().Add(patience)), a.requests.Encode(q)); err != nil {
		return p, err
	}
	err = a.replies.Decode(&p)
	return p, err
}

// kill returns once the kernel has closed all that the actor had open.
func (a *actor) kill() {
	if a.cmd != nil && a.cmd.Process != nil {
		_ = a.cmd.Process.Kill()
		_ = a.cmd.Wait()
	}
	a.cmd, a.cwd = nil, nil
}

// cast is the actors, who serve one run after another in the same folder. Each starts at its first call.
type cast struct {
	dir      string
	actors   []*actor
	observer *actor // root, with nothing open; it looks for the test
}

func newCast(t *testing.T) *cast {
	dir, err := os.MkdirTemp("", "librfs-model-")
	if err := errors.Join(err, os.Chmod(dir, 0o755)); err != nil {
		t.Fatal(err)
	}
	c := &cast{dir: dir + "/run", observer: &actor{name: "observer"}}
	c.actors = []*actor{{name: "root1"}, {name: "root2"}, {name: "ann", uid: 1001}, {name: "bob", uid: 1002}}
	t.Cleanup(func() {
		c.dismiss()
		if err := os.Remove(dir); err != nil {
			t.Error(err)
		}
	})
	return c
}

func (c *cast) dismiss() {
	c.observer.kill()
	for _, a := range c.actors {
		a.kill()
	}
}

// performer is the actor's own end.
type performer struct {
	mountPoint string
	mappings   [][]byte
	stop       chan struct{}
	seen       chan []string
}

// act is the main function of an actor. All actors are in group 0.
func act(user, mountPoint string) {
	uid, err := strconv.Atoi(user)
	if err := errors.Join(err, syscall.Setgid(0), syscall.Setuid(uid)); err != nil {
		log.Fatal(err)
	}
	syscall.Umask(0)
	debug.SetPanicOnFault(true)
	f := &performer{mountPoint: mountPoint}
	requests, replies := gob.NewDecoder(os.Stdin), gob.NewEncoder(os.Stdout)
	for {
		var q request
		var p reply
		if requests.Decode(&q) != nil {
			return
		}
		if err := f.perform(q, &p); err != nil && !errors.As(err, &p.Errno) {
			log.Fatal(err)
		}
		if replies.Encode(p) != nil {
			return
		}
	}
}

func (f *performer) path(name string) string {
	if strings.HasPrefix(name, "/") {
		return f.mountPoint + name
	}
	return name
}

func (f *performer) perform(q request, p *reply) (err error) {
	path, to := f.path(q.Path), f.path(q.To)
	switch q.Call {
	case "open":
		p.N, err = unix.Open(path, q.Flags|unix.O_NOFOLLOW, q.Mode)
	case "mkdir":
		err = unix.Mkdir(path, q.Mode)
	case "symlink":
		err = unix.Symlink(q.Data, path)
	case "link":
		err = unix.Link(path, to)
	case "rename":
		err = unix.Renameat2(unix.AT_FDCWD, path, unix.AT_FDCWD, to, uint(q.Flags))
	case "unlink":
		err = unix.Unlink(path)
	case "rmdir":
		err = unix.Rmdir(path)
	case "chdir":
		err = unix.Chdir(path)
	case "leave":
		err = unix.Chdir("/")
	case "chmod":
		err = unix.Chmod(path, q.Mode)
	case "chown":
		err = unix.Lchown(path, q.UID, -1)
	case "access":
		err = syscall.Access(path, q.Mode)
	case "truncate":
		err = unix.Truncate(path, q.Length)
	case "lstat":
		p.Found, err = lstat(path)
	case "walk":
		p.Found, err = walk(path)
	case "watch":
		f.stop, f.seen = make(chan struct{}), make(chan []string)
		go f.watch(path)
	case "unwatch":
		close(f.stop)
		p.Seen = <-f.seen
	default:
		err = f.performOnFile(q, p)
	}
	return err
}

func (f *performer) performOnFile(q request, p *reply) (err error) {
	switch q.Call {
	case "close":
		err = unix.Close(q.Fd)
	case "close-all": // and then sync Fd, with no pause
		for _, fd := range q.Fds {
			err = errors.Join(err, unix.Close(fd))
		}
		err = errors.Join(err, unix.Fsync(q.Fd))
	case "dup":
		p.N, err = unix.Dup(q.Fd)
	case "setfl":
		_, err = unix.FcntlInt(uintptr(q.Fd), unix.F_SETFL, q.Flags)
	case "fstat":
		var stat unix.Stat_t
		err = unix.Fstat(q.Fd, &stat)
		p.Found = foundOf(&stat)
	case "pread":
		p.Data, err = read(q.Fd, q.Offset, q.Length)
	case "pwrite":
		for err == nil && p.N < len(q.Data) {
			var n int
			n, err = unix.Pwrite(q.Fd, []byte(q.Data[p.N:]), q.Offset+int64(p.N))
			p.N += max(n, 0)
		}
	case "ftruncate":
		err = unix.Ftruncate(q.Fd, q.Length)
	case "fallocate":
		err = unix.Fallocate(q.Fd, uint32(q.Flags), q.Offset, q.Length)
	case "futimens":
		when := unix.NsecToTimeval(q.Offset)
		err = unix.Futimes(q.Fd, []unix.Timeval{when, when})
	case "fsync":
		err = unix.Fsync(q.Fd)
	case "fdatasync":
		err = unix.Fdatasync(q.Fd)
	case "writeback": // of mapped pages; unlike msync it asks the mount for no sync
		err = unix.SyncFileRange(q.Fd, 0, 0, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT)
	case "uncache":
		err = unix.Fadvise(q.Fd, 0, 0, unix.FADV_DONTNEED)
	case "lseek":
		_, err = unix.Seek(q.Fd, q.Offset, unix.SEEK_SET)
	case "getdents":
		p.Entries, err = getdents(q.Fd, q.Length)
	case "mmap":
		var pages []byte
		pages, err = unix.Mmap(q.Fd, 0, int(q.Length), q.Flags, unix.MAP_SHARED)
		f.mappings = append(f.mappings, pages)
		p.N = len(f.mappings) - 1
	default:
		err = performOnMapping(f.mappings[q.Fd], q, p)
	}
	return err
}

func performOnMapping(pages []byte, q request, p *reply) (err error) {
	defer func() {
		if recover() != nil { // SIGBUS
			err = unix.EFAULT
		}
	}()
	switch q.Call {
	case "load":
		p.Data = string(pages[q.Offset:][:q.Length])
	case "store":
		copy(pages[q.Offset:], q.Data)
	case "msync":
		err = unix.Msync(pages, unix.MS_SYNC)
	case "munmap":
		err = unix.Munmap(pages)
	default:
		err = fmt.Errorf("no call is named %q", q.Call)
	}
	return err
}

func foundOf(s *unix.Stat_t) *found {
	links := uint64(s.Nlink) //nolint:unconvert // It has 32 bits on arm64.
	return &found{Mode: s.Mode, UID: s.Uid, Links: links, Ino: s.Ino, Size: s.Size, Mtime: s.Mtim.Nano()}
}

func lstat(path string) (*found, error) {
	var stat unix.Stat_t
	err := unix.Lstat(path, &stat)
	return foundOf(&stat), err
}

func read(fd int, offset, length int64) (string, error) {
	data := make([]byte, length)
	for done := 0; ; {
		n, err := unix.Pread(fd, data[done:], offset+int64(done))
		done += max(n, 0)
		if n <= 0 || done == len(data) {
			return string(data[:done]), err
		}
	}
}

func getdents(fd int, size int64) (entries []entry, err error) {
	const atNext, atLength, atName = 8, 16, 19 // in struct linux_dirent64
	buffer := make([]byte, size)
	n, err := unix.Getdents(fd, buffer)
	for rest := buffer[:max(n, 0)]; len(rest) > 0; rest = rest[endian.NativeEndian.Uint16(rest[atLength:]):] {
		name, _, _ := bytes.Cut(rest[atName:], []byte{0})
		entries = append(entries, entry{string(name), int64(endian.NativeEndian.Uint64(rest[atNext:]))})
	}
	return entries, err
}

// walk reads all that is at and under a path.
func walk(path string) (*found, error) {
	f, err := lstat(path)
	if err != nil {
		return nil, err
	}
	switch f.Mode & unix.S_IFMT {
	case unix.S_IFLNK:
		f.Data, err = os.Readlink(path)
	case unix.S_IFREG:
		var data []byte
		data, err = os.ReadFile(path)
		f.Data = string(data)
	default:
		var entries []os.DirEntry
		entries, err = os.ReadDir(path)
		f.Entries = map[string]*found{}
		for _, e := range entries {
			if f.Entries[e.Name()] != nil {
				return nil, unix.ENOTUNIQ
			}
			if f.Entries[e.Name()], err = walk(path + "/" + e.Name()); err != nil {
				return nil, err
			}
		}
	}
	return f, err
}

// watch reads a member, and looks for absent names beside it, until it is stopped. It sends each
// different result: the contents, or the text of the error.
func (f *performer) watch(path string) {
	var seen []string
	for i := 0; ; i++ {
		data, err := os.ReadFile(path)
		if errno := syscall.Errno(0); errors.As(err, &errno) {
			data = []byte(errno.Error())
		}
		if !slices.Contains(seen, string(data)) {
			seen = append(seen, string(data))
		}
		_, _ = lstat(fmt.Sprint(path, "-absent-", i))
		select {
		case <-f.stop:
			f.seen <- seen
			return
		case <-time.After(50 * time.Microsecond):
		}
	}
}
