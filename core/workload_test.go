package core

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/record"
)

var long = flag.Bool("long", false, "run the full-size form of the crash and damage tests")

func sized(short, full int) int {
	if *long {
		return full
	}
	return short
}

// tester is what testing.T and rapid.T share.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// tiny returns options that force splits, spills and evictions, and leave every
// commit to the test.
func tiny(nodeSize int) Options {
	return Options{
		Cache:  NewCache(16 << 10),
		tuning: &tuning{nodeSize: nodeSize, maxDirty: 12, maxWaiting: 1, commitDelay: time.Hour, draftAge: 10 * time.Hour},
	}
}

func mustBeSound(t tester, lib *Library) {
	t.Helper()
	report, err := lib.Check(context.Background(), nil)
	must(t, err)
	if !report.Sound() {
		t.Fatalf("defects: %v", report.Defects)
	}
}

// sample returns n bytes that are text, noise or zeros, as seed has it.
func sample(seed, n int) []byte {
	data := make([]byte, n)
	switch rng := rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}); seed % 8 {
	case 0:
	case 1, 2, 3:
		_, _ = rng.Read(data)
	default:
		for at := 0; at < n; {
			at += copy(data[at:], fmt.Sprintf("         MVC   FIELD%d(8),AREA+%d\n", rng.Uint64()%50, rng.Uint64()%999))
		}
	}
	return data
}

// openWriter is a Member, with what it should read.
type openWriter struct {
	*Member
	data []byte
}

// workload does random operations on a library and on its model.
type workload struct {
	t       tester
	intn    func(n int) int
	device  blockdev.Device
	options Options
	lib     *Library
	model   model
	writers map[ID]*openWriter
	readers map[ID]*Member
	large   int // one in so many sizes spans several runs

	checkpoints map[string]model

	// step does one thing. describe tells the model as dump tells a library.
	step     func()
	describe func() string
	dump     func(tx *Tx, lost func(string, error)) string

	// states are the model after each change. Those before acknowledged can no
	// longer be what a crash leaves.
	states       []string
	acknowledged int

	// pasts are the members of those states, which is what a moment may have.
	pasts       map[string]bool
	momentsRead int
}

func newWorkload(t tester, intn func(int) int, device blockdev.Device, options Options) *workload {
	lib, err := Create(device, Info{Mode: 0o755}, options)
	must(t, err)
	w := &workload{
		t: t, intn: intn, device: device, options: options, lib: lib, model: newModel(),
		writers: map[ID]*openWriter{}, readers: map[ID]*Member{}, large: 10, states: []string{""},
		checkpoints: map[string]model{}, dump: dumpAll, pasts: map[string]bool{"": true},
	}
	w.step, w.describe = w.anything, w.describeAll
	return w
}

func (w *workload) describeAll() string {
	dump := w.model.dump(Root, "")
	for _, name := range slices.Sorted(maps.Keys(w.checkpoints)) {
		dump += w.checkpoints[name].dump(Root, name+":")
	}
	return dump
}

// dumpAll describes the members of a library and of its checkpoints.
func dumpAll(tx *Tx, lost func(string, error)) string {
	dump := dumpTx(tx, Root, "", lost)
	for e, err := range tx.listCheckpoints("") {
		var at *Tx
		if err == nil {
			at, err = tx.At(e.Name)
		}
		if err != nil {
			lost(e.Name, err)
		} else {
			dump += dumpTx(at, Root, e.Name+":", lost)
		}
	}
	return dump
}

// dumpMoment describes the members of one of the moments before the last commit, which
// choice picks. It returns no name if there are none.
func dumpMoment(tx *Tx, choice int, lost func(string, error)) (name, dump string) {
	all, err := tx.Moments()
	if err == nil && len(all) > 1 {
		name = all[choice%(len(all)-1)].Name
		var at *Tx
		if at, err = tx.At(name); err == nil {
			dump = dumpTx(at, Root, "", lost)
		}
	}
	if err != nil {
		lost(MomentsName, err)
	}
	return name, dump
}

// recovery takes, deletes or returns to a checkpoint, or compacts.
func (w *workload) recovery() {
	names := slices.Sorted(maps.Keys(w.checkpoints))
	switch op := w.intn(4); {
	case op == 0:
		w.synced(w.lib.Compact(context.Background(), nil))
		return
	case len(names) == 0 || op == 1 && len(names) < 3:
		name := fmt.Sprint("C", len(w.states))
		must(w.t, w.lib.TakeCheckpoint(name))
		w.checkpoints[name] = w.model.clone()
	case op == 2 && len(names) < 3:
		w.closeMembers()
		name := pick(w, names)
		kept, err := w.lib.Backout(name)
		must(w.t, err)
		w.checkpoints[kept], w.model = w.model, w.checkpoints[name].clone()
	default:
		name := pick(w, names)
		must(w.t, w.lib.DeleteCheckpoint(name))
		delete(w.checkpoints, name)
	}
	w.changed()
	w.synced(nil)
}

func pick[T any](w *workload, from []T) T { return from[w.intn(len(from))] }

func (w *workload) size() int {
	if w.intn(w.large) == 0 {
		return pick(w, []int{1, 2, 3})*chain.SlotSize + pick(w, []int{-1, 0, 1, 5000})
	}
	return w.intn(pick(w, []int{2, 1000, 9000}))
}

func (w *workload) name() string {
	return fmt.Sprintf("%s%d%s", strings.Repeat("M", pick(w, []int{1, 1, 1, 240})), w.intn(25), pick(w,
		[]string{"", ".", ".A", ".PROC", ".A.B"}))
}

func (w *workload) dir() ID {
	dirs := w.model.ids(func(n *modelNode) bool { return n.mode.IsDir() })
	if len(dirs) > 1 && w.intn(2) == 0 {
		return dirs[1] // One directory grows large.
	}
	return pick(w, dirs)
}

// nameIn mostly returns a name that dir has.
func (w *workload) nameIn(dir ID) string {
	if names := w.model.names(dir); len(names) > 0 && w.intn(8) > 0 {
		return pick(w, names)
	}
	return w.name()
}

func (w *workload) member() (ID, bool) {
	ids := w.model.ids(func(n *modelNode) bool { return n.mode.IsRegular() })
	if len(ids) == 0 {
		return 0, false
	}
	return pick(w, ids), true
}

// agree reports whether an operation succeeded, as the model said that it would.
func (w *workload) agree(got, want error) bool {
	w.t.Helper()
	if !errors.Is(got, want) {
		w.t.Fatalf("got %v, want %v", got, want)
	}
	return got == nil
}

func (w *workload) changed() {
	w.states = append(w.states, w.describe())
	if w.pasts != nil {
		w.pasts[w.model.dump(Root, "")] = true
	}
}

func (w *workload) synced(err error) {
	must(w.t, err)
	w.acknowledged = len(w.states) - 1
}

func (w *workload) create(tx *Tx) {
	dir, name := w.dir(), w.name()
	n := &modelNode{
		mode: pick(w, []fs.FileMode{
			0o644, 0o644, 0o644, 0o644, 0o600, fs.ModeDir | 0o755, fs.ModeNamedPipe, fs.ModeSymlink | 0o777,
		}),
	}
	if dir == Root && w.intn(4) > 0 {
		n.mode = fs.ModeDir | fs.ModeSticky | 0o777
	}
	var info Info
	var err error
	switch n.mode.Type() {
	case 0:
		if w.intn(3) == 0 {
			name = w.nameIn(dir)
		}
		n.setData(sample(w.intn(1<<24), w.size()))
		info, err = tx.Put(dir, name, Info{Mode: n.mode}, bytes.NewReader(n.data))
	case fs.ModeSymlink:
		n.setData([]byte(w.name()))
		info, err = tx.Symlink(dir, name, Info{}, string(n.data))
	default:
		n.entries = map[string]ID{}
		info, err = tx.Create(dir, name, Info{Mode: n.mode})
	}
	if w.agree(err, w.model.vacancy(dir, name, n.mode, n.mode.IsRegular())) {
		w.model[info.ID] = n
		w.model.link(dir, name, info.ID)
	}
}

func (w *workload) remove(tx *Tx) {
	dir := w.dir()
	name, remove, want := w.nameIn(dir), tx.Remove, error(nil)
	if n := w.model[w.model[dir].entries[name]]; n == nil {
		want = fs.ErrNotExist
	} else if w.intn(10) == 0 {
		remove = tx.RemoveAll
	} else if len(n.entries) > 0 {
		want = ErrNotEmpty
	}
	if w.agree(remove(dir, name), want) {
		w.model.unlink(dir, name)
	}
}

// edit makes one change in tx. It gives no new name to a member that is open for
// writing, which would publish its draft.
func (w *workload) edit(tx *Tx) {
	id, ok := w.member()
	switch op := w.intn(20); {
	case op < 9 || !ok:
		w.create(tx)
	case op < 12:
		w.remove(tx)
	case op < 15:
		from, to := w.dir(), w.dir()
		fromName, toName := w.nameIn(from), pick(w, []string{w.name(), w.nameIn(to)})
		if w.writers[w.model[from].entries[fromName]] == nil {
			w.agree(tx.Rename(from, fromName, to, toName), w.model.rename(from, fromName, to, toName))
		}
	case op == 15 && w.writers[id] == nil:
		dir, name := w.dir(), w.name()
		if _, err := tx.Link(dir, name, id); w.agree(err, w.model.vacancy(dir, name, 0, false)) {
			w.model.link(dir, name, id)
		}
	case op == 16:
		w.model[id].mode = fs.FileMode(w.intn(0o1000)) | pick(w, []fs.FileMode{0, fs.ModeSetuid, fs.ModeSetgid})
		_, err := tx.Change(id, func(info *Info) { info.Mode = w.model[id].mode })
		must(w.t, err)
	case op == 17:
		w.attr(tx, id)
	default:
		w.undoable(tx.Try)
	}
}

func (w *workload) attr(tx *Tx, id ID) {
	n, name := w.model[id], pick(w, []string{"user.a", "user.b"})
	if _, has := n.attrs[name]; has && w.intn(2) == 0 {
		must(w.t, tx.RemoveAttr(id, name))
		delete(n.attrs, name)
		return
	}
	value := sample(w.intn(1<<24), pick(w, []int{0, 10, record.MaxInlineAttr + 1, 20000}))
	must(w.t, tx.SetAttr(id, name, value))
	if n.attrs == nil {
		n.attrs = map[string]string{}
	}
	n.attrs[name] = string(value)
}

var errUndo = errors.New("undo")

// undoable makes some edits through run, and sometimes rolls them back.
func (w *workload) undoable(run func(func(*Tx) error) error) (kept bool) {
	before := w.model.clone()
	err := run(func(tx *Tx) error {
		for range pick(w, []int{1, 1, 2, 6}) {
			w.edit(tx)
		}
		if w.intn(6) == 0 {
			return errUndo
		}
		return nil
	})
	if errors.Is(err, errUndo) {
		w.model = before
		return false
	}
	must(w.t, err)
	return true
}

func (w *workload) mustRead(m *Member, want []byte) {
	w.t.Helper()
	from := w.intn(len(want) + 1)
	got := bytes.Repeat([]byte{0xee}, len(want)-from+1)
	if n, err := m.ReadAt(got, int64(from)); !errors.Is(err, io.EOF) || !bytes.Equal(got[:n], want[from:]) {
		w.t.Fatalf("read %d bytes from %d of LBID %d with %v; want %d others",
			n, from, ID(m.shared.ID), err, len(want)-from)
	}
}

// write opens a member, or goes on with one that is open.
func (w *workload) write() {
	id, ok := w.member()
	if open := slices.Sorted(maps.Keys(w.writers)); len(open) > w.intn(3) {
		id = pick(w, open)
	} else if !ok {
		return
	} else if w.writers[id] == nil {
		m, err := w.lib.OpenMember(id, true)
		must(w.t, err)
		w.writers[id] = &openWriter{m, w.model[id].data}
	}
	m := w.writers[id]
	for range 1 + w.intn(3) {
		at := pick(w, []int{0, len(m.data), w.intn(len(m.data) + 1), w.size()})
		data := sample(w.intn(1<<24), 1+w.size())
		if w.intn(3) == 0 {
			must(w.t, m.Truncate(int64(at)))
			m.data, data = m.data[:min(at, len(m.data))], nil
		} else {
			_, err := m.WriteAt(data, int64(at))
			must(w.t, err)
		}
		m.data = slices.Concat(m.data, make([]byte, max(0, at+len(data)-len(m.data))))
		copy(m.data[at:], data)
	}
	w.mustRead(m.Member, m.data)
	if w.intn(3) > 0 {
		w.finish(id, w.intn(3))
	}
}

// finish publishes a draft, in one of three ways.
func (w *workload) finish(id ID, way int) {
	m := w.writers[id]
	w.model[id].setData(m.data)
	w.changed()
	switch way {
	case 0:
		w.synced(m.Sync())
		return
	case 1:
		must(w.t, m.Close())
	default:
		must(w.t, w.lib.Live(nil).Release(m.Member))
	}
	delete(w.writers, id)
}

// read keeps a member open while others change or delete it.
func (w *workload) read() {
	if open := slices.Sorted(maps.Keys(w.readers)); len(open) > w.intn(4) {
		id := pick(w, open)
		want := w.model[id].data
		if m := w.writers[id]; m != nil {
			want = m.data
		}
		w.mustRead(w.readers[id], want)
		must(w.t, w.readers[id].Close())
		delete(w.readers, id)
	} else if id, ok := w.member(); ok && w.readers[id] == nil {
		m, err := w.lib.OpenMember(id, false)
		must(w.t, err)
		w.readers[id] = m
	}
}

func (w *workload) closeMembers() {
	for _, id := range slices.Sorted(maps.Keys(w.writers)) {
		w.finish(id, 2)
	}
	for _, m := range w.readers {
		must(w.t, m.Close())
	}
	clear(w.readers)
}

func (w *workload) close() {
	clear(w.readers) // The library closes them.
	w.closeMembers()
	w.synced(w.lib.Close())
}

func (w *workload) reopen() {
	w.close()
	var err error
	w.lib, err = Open(w.device, w.options)
	must(w.t, err)
}

// compare holds the library against the model, in a state that it keeps open
// while more is done.
func (w *workload) compare(meanwhile int) {
	must(w.t, w.lib.Live(nil).Settle())
	want := w.describe()
	must(w.t, w.lib.View(func(tx *Tx) error {
		for range meanwhile {
			w.work()
			w.synced(w.lib.Sync())
		}
		if got := w.dump(tx, func(path string, err error) { w.t.Fatalf("%s: %v", path, err) }); got != want {
			w.t.Fatalf("the library has\n%s\nthe model has\n%s", got, want)
		}
		return nil
	}))
}

func (w *workload) work() {
	switch op := w.intn(10); {
	case op < 5:
		w.undoable(w.lib.Apply)
		w.changed()
	case op == 5:
		kept := w.undoable(w.lib.Update)
		w.changed()
		if kept {
			w.synced(nil)
		}
	case op == 6:
		w.read()
	default:
		w.write()
	}
}

func (w *workload) anything() {
	switch op := w.intn(40); {
	case op == 0:
		w.reopen()
	case op == 1:
		w.compare(w.intn(5))
	case op < 4:
		w.recovery()
	case op < 7:
		w.synced(w.lib.Sync())
	default:
		w.work()
	}
}

// verify ends a workload by comparing, reopening, comparing and checking.
func (w *workload) verify() {
	w.compare(0)
	mustBeSound(w.t, w.lib)
	w.reopen()
	w.compare(0)
	mustBeSound(w.t, w.lib)
}

func seeded(seed int) func(int) int { return rand.New(rand.NewPCG(uint64(seed), 1)).IntN }
