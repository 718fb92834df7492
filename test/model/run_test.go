//go:build linux

package model

import (
	"cmp"
	endian "encoding/binary"
	"fmt"
	"hash/crc64"
	"math"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// run is one script at work on a fresh store.
type run struct {
	seed  uint64
	total tally
	trace []func() string

	*cast
	server server

	big, small *library
	files      []*file
	lastID     int
	inodes     map[int]uint64  // by ID, once seen
	everSaved  map[string]bool // contents
	overdue    bool            // A mount has run for so long that half a rewrite may have been stored.

	// Of the present step:
	rng *rand.Rand
	lib *library
}

// The small library has a limit. Whatever it loses to overhead, it must take its first smallRoom bytes.
const (
	smallLimit = 3 << 20
	smallRoom  = 1 << 20
	changeCost = 4 << 10 // what each change counts for, beside its bytes
)

func newRun(c *cast, seed uint64, total tally) *run {
	r := &run{cast: c, server: server{dir: c.dir}, seed: seed, total: total}
	r.inodes, r.everSaved = map[int]uint64{}, map[string]bool{"": true}
	return r
}

// try runs a script, and returns nil if all goes well.
func (r *run) try(ops []operation, script []int) (f *failure) {
	done := 0
	defer func() {
		cause := recover()
		r.server.destroy()
		if cause != nil {
			r.dismiss()
			f = &failure{script[:min(done+1, len(script))], r.report(cause)}
		}
		r.must(os.RemoveAll(r.dir))
	}()
	r.rng = rand.New(rand.NewPCG(r.seed, scriptLength))
	choices := r.mix(ops)
	smallShare := oneOf(r, 5, 5, 20, 90)
	r.setUp()
	r.trace = nil
	for ; done < len(script); done++ {
		r.rng = rand.New(rand.NewPCG(r.seed, uint64(script[done])))
		r.lib = r.big
		if r.chance(smallShare) {
			r.lib = r.small
		}
		r.perform(oneOf(r, choices...))
	}
	r.unmount()
	for _, lib := range r.libraries() {
		r.lib = lib
		r.check()
	}
	return nil
}

// mix returns operations to choose from. Each seed favours others and leaves some out, which reaches states
// that an even mix would not.
func (r *run) mix(ops []operation) (choices []*operation) {
	for i, op := range ops {
		factor := oneOf(r, 0, 1, 1, 1, 3)
		if op.weight >= essential {
			factor = max(factor, 1)
		}
		choices = append(choices, slices.Repeat([]*operation{&ops[i]}, op.weight*factor)...)
	}
	return choices
}

// perform counts an operation unless it finds nothing to work on.
func (r *run) perform(op *operation) {
	before := len(r.trace)
	op.do(r)
	if len(r.trace) > before {
		r.total[anyOperation]++
		r.total[op.name]++
	}
}

func (r *run) setUp() {
	r.must(os.Mkdir(r.dir, 0o755))
	r.big = r.newLibrary("BIG", math.MaxInt)
	r.small = r.newLibrary("SMALL", smallRoom, "--max-size", fmt.Sprint(smallLimit))
	r.must(r.server.mount())
	for _, lib := range r.libraries() {
		r.succeed(r.observer, request{Call: "chmod", Path: "/" + lib.name, Mode: 0o777})
		r.mkdirAt(r.at(r.observer, "/"+lib.name+"/S"), 0o777)
		r.syncDirectory("/" + lib.name)
	}
}

func (r *run) newLibrary(name string, room int, flags ...string) *library {
	lib := &library{name: name, room: room, checkpoints: map[string]*node{}}
	r.command(nil, append([]string{"create", name}, flags...)...)
	lib.root = r.newNode(lib, unix.S_IFDIR|0o777, 0, "")
	lib.root.names = 1
	return lib
}

func (r *run) libraries() []*library { return []*library{r.big, r.small} }

func (r *run) newNode(lib *library, mode, uid uint32, data string) *node {
	r.lastID++
	n := &node{id: r.lastID, lib: lib, mode: mode, uid: uid, mtime: recentTime, contents: only(data)}
	if n.isDir() {
		n.entries = map[string]*node{}
	}
	r.remember(n)
	return n
}

// Verdicts

// fail ends the run, by a panic that try recovers.
func (r *run) fail(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

func (r *run) must(err error) {
	if err != nil {
		r.fail("%v", err)
	}
}

// report returns the last calls, the mount's log and the cause of the failure.
func (r *run) report(cause any) string {
	if _, ours := cause.(string); !ours {
		cause = fmt.Sprintf("%v\n%s", cause, debug.Stack())
	}
	var text strings.Builder
	for _, line := range r.trace[max(0, len(r.trace)-*traceLines):] {
		fmt.Fprintln(&text, line())
	}
	log := r.server.log()
	fmt.Fprintf(&text, "WRONG: %s\nThe mount's log ends:\n%s", cause, log[max(0, len(log)-600):])
	return text.String()
}

func (r *run) note(format string, args ...any) {
	r.trace = append(r.trace, func() string { return fmt.Sprintf(format, args...) })
}

// call has an actor make a call, and leaves the result to the caller to check.
func (r *run) call(a *actor, q request) reply {
	if a.cmd == nil {
		r.must(a.start(r.server.mountPoint()))
	}
	p, err := a.ask(q)
	errno, n := p.Errno, p.N
	r.trace = append(r.trace, func() string {
		return fmt.Sprintf("%s: %v = %s", a.name, q, cmp.Or(unix.ErrnoName(errno), fmt.Sprint(n)))
	})
	if err != nil {
		r.fail("%s gets no answer: %v", q.Call, err)
	}
	r.total[anyCall]++
	if errno == unix.ENOSPC {
		r.total[anyNoSpace]++
	}
	return p
}

func (q request) String() string {
	text := strings.TrimSpace(q.Call + " " + q.Path + " " + q.To)
	add := func(format string, value int64) {
		if value != 0 {
			text += fmt.Sprintf(format, value)
		}
	}
	add(" #%d", int64(q.Fd))
	add(" flags %#o", int64(q.Flags))
	add(" mode %#o", int64(q.Mode))
	add(" uid %d", int64(q.UID))
	add(" at %d", q.Offset)
	add(" length %d", q.Length)
	if q.Data != "" {
		text += " " + digest(q.Data)
	}
	return text
}

// expect makes a call that must fail with one of errs or, if there are none, succeed. It may also fail with
// one of excuses. The result says whether it succeeded.
func (r *run) expect(a *actor, q request, errs errnos, excuses ...syscall.Errno) (reply, bool) {
	p := r.call(a, q)
	switch {
	case p.Errno == 0 && len(errs) > 0:
		r.fail("%s succeeds, and should fail with one of %q", q.Call, errs)
	case p.Errno != 0 && !slices.Contains(errs, p.Errno) && !slices.Contains(excuses, p.Errno):
		r.fail("%s fails with %q; the model allows only %q", q.Call, p.Errno, slices.Concat(errs, excuses))
	}
	return p, p.Errno == 0
}

func (r *run) succeed(a *actor, q request) reply {
	p, _ := r.expect(a, q, nil)
	return p
}

func (r *run) walk(path string) *found {
	return r.succeed(r.observer, request{Call: "walk", Path: path}).Found
}

// spend counts bytes against the room of the library that n is in, and returns the excuse of a full one.
func spend(n *node, bytes int) errnos {
	if n == nil {
		return nil
	}
	n.lib.room -= bytes + changeCost
	return errnos{}.and(n.lib.room < 0, unix.ENOSPC)
}

// Choices

var (
	memberNames    = []string{"A.A", "A.A", "B.A", "B.A", "C.A", "C.tmp"}
	directoryNames = []string{"S", "T", "D"}
	allNames       = slices.Concat(memberNames, directoryNames)
	rankTable      = crc64.MakeTable(crc64.ECMA)
)

func (r *run) chance(percent int) bool { return r.rng.IntN(100) < percent }

func oneOf[T any](r *run, choices ...T) T { return choices[r.rng.IntN(len(choices))] }

// pick ranks the choices at random by their keys, and returns the first, or the zero value. A step so keeps
// its choice when shrinking takes other choices away.
func pick[T any](r *run, choices []T, key func(T) string) (first T) {
	salt, best := r.rng.Uint64(), uint64(0)
	for _, choice := range choices {
		rank := rand.NewPCG(salt, crc64.Checksum([]byte(key(choice)), rankTable)).Uint64()
		if rank >= best {
			first, best = choice, rank
		}
	}
	return first
}

func (r *run) pickName(names []string) string {
	return pick(r, names, func(s string) string { return s })
}

// pickPath returns the path of a node that fits, in a tree whose own path is top, or "".
func (r *run) pickPath(root *node, top string, fits func(*node) bool) string {
	var paths []string
	for path, n := range root.all(top) {
		if n != root && fits(n) {
			paths = append(paths, path)
		}
	}
	return r.pickName(paths)
}

func anyNode(*node) bool { return true }

func (r *run) somePath(fits func(*node) bool) string {
	return r.pickPath(r.lib.root, "/"+r.lib.name, fits)
}

func (r *run) someActor() *actor { return r.actors[oneOf(r, 0, 0, 0, 1, 1, 2, 2, 3)] }

// at resolves a path from the mount point, or else from the working directory of a.
func (r *run) at(a *actor, path string) place {
	names := strings.Split(path, "/")
	for _, lib := range r.libraries() {
		if names[0] == "" && names[1] == lib.name {
			return resolve(a, path, lib.root, names[2:])
		}
	}
	return resolve(a, path, a.cwd, names)
}

// somePlace returns a place with one of names, taken or not, and now and then with no way to it.
func (r *run) somePlace(a *actor, names []string) place {
	name, dir := oneOf(r, names...), r.somePath((*node).isDir)
	switch n := r.rng.IntN(100); {
	case n < 20 && a.cwd != nil:
		return r.at(a, name)
	case n < 22:
		return r.at(a, "/"+r.lib.name+"/S/"+oneOf(r, allNames...)+"/"+name)
	case n < 26 || dir == "" || strings.Count(dir, "/") > 3 || n < 50 && slices.Contains(directoryNames, name):
		dir = "/" + r.lib.name
	}
	return r.at(a, dir+"/"+name)
}

// takenPlace mostly returns the place of a node that fits.
func (r *run) takenPlace(a *actor, fits func(*node) bool) place {
	if path := r.somePath(fits); path != "" && r.chance(85) {
		return r.at(a, path)
	}
	return r.somePlace(a, allNames)
}

// someSize favours small sizes, and the edges of pages and runs.
func (r *run) someSize() int {
	unit := oneOf(r, 1, 30, 30, 1000, 4096, 4096)
	if r.chance(3) {
		unit = 128 << 10
	}
	return max(0, unit*r.rng.IntN(3)+r.rng.IntN(5)-2)
}

// noise returns bytes that do not compress.
func (r *run) noise(size int) string {
	data := make([]byte, 0, size+8)
	for len(data) < size {
		data = endian.LittleEndian.AppendUint64(data, r.rng.Uint64())
	}
	return string(data[:size])
}

// someBytes returns bytes that compress well or not at all.
func (r *run) someBytes(size int) string {
	if r.chance(50) {
		return r.noise(size)
	}
	return strings.Repeat(r.noise(7), size/7+1)[:size]
}

// someTime returns a time in 2001, in whole microseconds.
func (r *run) someTime() int64 { return 1e18 + 1000*r.rng.Int64N(1e12) }
