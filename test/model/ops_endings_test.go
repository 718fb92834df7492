//go:build linux

package model

import (
	"fmt"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// The ways in which a process or the mount ends. After each end of the mount it is started again.

// killActor closes the files of an actor as any other close does.
func (r *run) killActor() {
	a := r.someActor()
	r.note("%s is killed", a.name)
	a.kill()
	for _, f := range r.filesThat(func(f *file) bool { return f.actor == a }) {
		r.drop(f)
	}
}

// remount waits for the mount's end, starts it again, and checks what the libraries have kept.
func (r *run) remount(wantSuccess bool) {
	r.total[anyEnding]++
	if !r.server.endsWithin(patience) {
		r.fail("the mount does not end")
	}
	if state := r.server.cmd.ProcessState; wantSuccess && !state.Success() {
		r.fail("the mount ends with %v", state)
	}
	for _, f := range r.files {
		if f.mapping != nil {
			r.call(f.actor, request{Call: "munmap", Fd: f.mapping.id})
		}
		for _, fd := range f.fds {
			r.call(f.actor, request{Call: "close", Fd: fd})
		}
	}
	r.files = nil
	r.leaveDirectories()
	r.server.detach()
	r.note("librfs mount")
	r.must(r.server.mount())
	for _, lib := range r.libraries() {
		r.recovered(lib)
	}
}

func (r *run) leaveDirectories() {
	for _, a := range r.actors {
		if a.cmd != nil {
			r.succeed(a, request{Call: "leave"})
		}
		a.cwd = nil
	}
}

func (r *run) unmount() {
	for len(r.files) > 0 {
		r.release(r.files[0])
	}
	r.leaveDirectories()
	r.command(nil, "unmount", "mnt")
	for _, lib := range r.libraries() {
		r.synced(lib)
	}
	r.remount(true)
}

// signal ends a busy mount, which commits everything but the rewrites under way.
func (r *run) signal() {
	signal := oneOf(r, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP)
	r.note("the mount gets %s", unix.SignalName(signal))
	r.must(r.server.cmd.Process.Signal(signal))
	for _, lib := range r.libraries() {
		r.committed(lib)
	}
	r.remount(true)
}

// forceUnmount keeps all changes of names. The kernel may drop its word of the last closes.
func (r *run) forceUnmount() {
	r.note("umount -f")
	r.server.abort()
	for _, lib := range r.libraries() {
		lib.history = []*node{lib.root.clone()}
	}
	r.remount(false)
}

func (r *run) kill() {
	if r.chance(50) {
		r.syncDirectory("/" + r.lib.name)
	}
	r.killMount()
	r.remount(false)
}

func (r *run) killMount() {
	r.note("the mount is killed")
	r.must(r.server.cmd.Process.Kill())
}

// killInImport kills the mount at some point of an import into a directory that is being searched. Nothing
// may hang, and the import is there whole or, if it reported no success, perhaps not at all.
func (r *run) killInImport() {
	lib := r.big
	r.lib = lib
	target := r.somePath((*node).isDir)
	from := r.hostTree()
	if target == "" || clashes(r.at(r.observer, target).node, from) {
		return
	}
	r.syncDirectory(target)
	r.succeed(r.observer, request{Call: "watch", Path: target + "/A.A"})
	args, done := []string{"import", "in", target[1:]}, make(chan result, 1)
	go func() { done <- r.server.run("", args...) }()
	time.Sleep(time.Duration(r.rng.IntN(15_000)) * time.Microsecond)
	r.killMount()
	res := <-done
	r.ran("", args, res)
	r.succeed(r.observer, request{Call: "unwatch"})
	if res.status == 0 {
		lib.history = nil
	}
	r.merge(r.at(r.observer, target).node, from, map[*node]*node{})
	r.changed(lib)
	r.remount(false)
}

// burst closes many members at once, so that the kernel's word of it lags behind the sync that follows, and
// kills the mount. It then seeks in a listing of them while they are deleted.
func (r *run) burst() {
	const dir, count = "/BIG/BURST", 60
	a := r.actors[0]
	r.mkdirAt(r.at(a, dir), 0o777)
	folder := r.opendirAt(r.at(a, dir))
	member := func(i int) place { return r.at(a, fmt.Sprintf("%s/M%02d.A", dir, i)) }
	rewrites := r.chance(50)
	var files []*file
	for i := range count {
		if rewrites {
			f := r.openAt(member(i), unix.O_WRONLY|unix.O_CREAT)
			r.writeTo(f, 0, "old")
			r.release(f)
		}
		f := r.openAt(member(i), unix.O_WRONLY|unix.O_CREAT|unix.O_TRUNC)
		r.writeTo(f, 0, r.noise(3000))
		files = append(files, f)
	}
	q := request{Call: "close-all", Fd: folder.fds[0]}
	for _, f := range files {
		q.Fds = append(q.Fds, f.fds[0])
		r.drop(f)
	}
	r.succeed(a, q)
	r.synced(r.big)
	r.killMount()
	r.remount(false)

	folder = r.opendirAt(r.at(a, dir))
	r.readEntries(folder, 1000)
	for range 5 {
		r.removeAt(member(r.rng.IntN(count)), false)
	}
	r.seekAndRead(folder)
	r.removeAll(dir)
}
