package format_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/tape"
)

var generate = flag.Bool("generate", false, "write the golden files of the present format anew; those of a released format must never change")

// The golden files are made on a clock that starts in 2000. Whatever can expire in
// them has, so they behave the same on any later day.
func TestGenerate(t *testing.T) {
	if !*generate {
		t.Skip("needs -generate")
	}
	onOwnClock(t, func(t *testing.T) {
		files, goldenDir := build(t), goldenDir(present)
		files["SCATTERED.image"] = buildScattered()
		check(os.RemoveAll(goldenDir))
		for name, data := range files {
			if path.Ext(name) != ".txt" {
				var packed bytes.Buffer
				w := must(gzip.NewWriterLevel(&packed, gzip.BestCompression))
				must(w.Write(data))
				check(w.Close())
				name, data = name+".gz", packed.Bytes()
			}
			check(os.MkdirAll(filepath.Join(goldenDir, path.Dir(name)), 0o777))
			check(os.WriteFile(filepath.Join(goldenDir, name), data, 0o666))
		}
	})
}

// onOwnClock runs fn on the clock of synctest. The engine's codecs must be made before that, or
// their channels could not be used afterwards.
func onOwnClock(t *testing.T, fn func(*testing.T)) {
	b := &builder{lib: must(core.Create(new(blockdev.Memory), core.Info{}, core.Options{})), pause: func() {}}
	b.commit(func() { b.mkdir("S") }, func() { b.put("S/TEXT", bytes.Repeat([]byte("compressed "), 1000)) })
	sound(t, b.lib)
	check(b.lib.Close())
	synctest.Test(t, fn)
}

const user, group = 1000, 100

// builder makes a library that uses every feature of the format.
type builder struct {
	store *catalog.Store
	lib   *core.Library
	tx    *core.Tx
	pause func()
}

// build returns a library as a crash would leave it, an earlier image, the journal
// between them, and the listing of each. It runs in onOwnClock.
func build(t *testing.T) map[string][]byte {
	pause := func() { time.Sleep(time.Minute + time.Millisecond) }
	dir, journal := t.TempDir(), must(os.MkdirTemp("", "journal"))
	defer os.RemoveAll(journal)
	b := &builder{store: must(catalog.Open(dir, catalog.Options{})), pause: pause}
	defer func() { check(b.store.Close()) }()
	closeSegment := func() {
		check(b.store.Close())
		b.store = must(catalog.Open(dir, catalog.Options{}))
		b.lib = must(b.store.Library("GOLDEN"))
	}
	b.librarian()
	b.commit(b.settings, b.kinds)
	check(b.lib.TakeCheckpoint("EARLY"))
	b.commit(b.manyNames)
	b.chains()
	b.backout()
	b.small()
	check(b.lib.StartJournal(journal))
	b.versions()

	var image bytes.Buffer
	must(b.lib.WriteImage(context.Background(), &image, nil))
	files := map[string][]byte{"GOLDEN.image": image.Bytes(), "image.txt": []byte(list(b.lib).String())}
	closeSegment()
	b.holds()
	closeSegment()
	must(core.Accumulate(context.Background(), journal))
	check(b.lib.TakeCheckpoint("LATE"))
	b.deletions()
	b.losses()
	closeSegment()
	b.parts()
	b.commit(func() { b.put("WORK/ORPHAN.A", []byte("deleted while open\n")) })
	var orphan core.ID
	b.commit(func() { orphan = b.id("WORK/ORPHAN.A") })
	defer must(b.lib.OpenMember(orphan, false)).Close()
	b.commit(func() { check(b.tx.Remove(b.at("WORK/ORPHAN.A"))) })
	b.commit(func() { b.put("WORK/LAST.A", []byte("after a moment with an orphan\n")) })

	files["GOLDEN.libr"] = must(os.ReadFile(filepath.Join(dir, "GOLDEN.libr")))
	files["library.txt"], files["journal.txt"] = []byte(list(b.lib).String()), []byte(listJournal(journal))
	for _, e := range must(os.ReadDir(journal)) {
		if e.Name() == "writer" {
			continue // It names a folder of this run, and recovery does without it.
		}
		files["journal/"+e.Name()] = must(os.ReadFile(filepath.Join(journal, e.Name())))
	}
	return files
}

func (b *builder) commit(steps ...func()) {
	b.pause()
	check(b.lib.Update(func(tx *core.Tx) error {
		b.tx = tx
		tx.As(user)
		for _, step := range steps {
			step()
		}
		return nil
	}))
}

func (b *builder) id(name string) core.ID { return must(b.tx.Resolve(name)).ID }

func (b *builder) at(name string) (core.ID, string) { return b.id(path.Dir(name)), path.Base(name) }

func (b *builder) create(name string, info core.Info) core.ID {
	dir, base := b.at(name)
	info.UID, info.GID = user, group
	return must(b.tx.Create(dir, base, info)).ID
}

func (b *builder) mkdir(name string) { b.create(name, core.Info{Mode: fs.ModeDir | 0o755}) }

func (b *builder) put(name string, data []byte) core.ID {
	dir, base := b.at(name)
	return must(b.tx.Put(dir, base, core.Info{Mode: 0o644, UID: user, GID: group}, bytes.NewReader(data))).ID
}

// noise returns bytes that do not compress.
func noise(seed byte, n int) []byte {
	return must(io.ReadAll(io.LimitReader(rand.NewChaCha8([32]byte{seed}), int64(n))))
}

const deck = ` DEFINE LIB=GOLDEN
 DEFINE SUBLIB=GOLDEN.VSE
 ACCESS SUBLIB=GOLDEN.VSE
 CATALOG TAX.A
TAX      CSECT
         END
/+
 CATALOG NIGHT.PROC DATA=YES EOD=$$
// EXEC PAYROLL
$$
 BACKUP SUBLIB=GOLDEN.VSE TAPE=181
 RESTORE SUBLIB=GOLDEN.VSE:GOLDEN.TAPED TAPE=181
 LOCK TAX.A LOCKID=AUDIT
`

func (b *builder) librarian() {
	var listing strings.Builder
	options := libr.Options{List: &listing, Tapes: tapeIn(b.store.Dir()), UID: user, GID: group}
	if code := must(libr.Run(context.Background(), b.store, strings.NewReader(deck), options)); code != libr.OK {
		panic(listing.String())
	}
	b.lib = must(b.store.Library("GOLDEN"))
	b.commit(func() { check(libr.SetCodePage(b.tx, b.id("VSE/NIGHT.PROC"), 37)) })
}

func (b *builder) settings() {
	for _, name := range []string{"SRC", "WORK", "BRIEF"} {
		b.mkdir(name)
	}
	b.create("NOW", core.Info{Mode: fs.ModeDir | fs.ModeSticky | 0o777, Immediate: true})
	check(b.tx.SetMaxSize(64 << 20))
	for scope, settings := range map[core.Scope]string{
		{}:                                 "keep-deleted=forever low-space=1M keep-below=1.5GiB history-size=32M",
		{Sublibrary: "BRIEF"}:              "keep-deleted=7d storage=full keep=auto",
		{Type: "A"}:                        "convention=sequence example=R01 keep=30",
		{Sublibrary: "WORK", Type: "COPY"}: "supertype=A history=off initial-mode=640 write-control=on",
	} {
		for setting := range strings.FieldsSeq(settings) {
			key, value, _ := strings.Cut(setting, "=")
			check(b.tx.Set(scope, key, value))
		}
	}
}

func (b *builder) kinds() {
	b.mkdir("SRC/kinds")
	b.create("SRC/kinds/fifo", core.Info{Mode: fs.ModeNamedPipe | 0o600})
	b.create("SRC/kinds/socket", core.Info{Mode: fs.ModeSocket | 0o755})
	b.create("SRC/kinds/char", core.Info{Mode: fs.ModeDevice | fs.ModeCharDevice | 0o666, Device: 1<<8 | 3})
	b.create("SRC/kinds/block", core.Info{Mode: fs.ModeDevice | 0o660, Device: 7 << 8})
	b.create("SRC/kinds/empty", core.Info{Mode: fs.ModeSetuid | fs.ModeSetgid | 0o755, Modified: time.Unix(-180_000_000, 1), Accessed: time.Unix(1<<33, 999_999_999)})
	dir := b.id("SRC/kinds")
	must(b.tx.Symlink(dir, "symlink", core.Info{Mode: fs.ModeSymlink | 0o777}, "../TAX.A"))
	must(b.tx.Link(dir, "second", b.put("SRC/kinds/first", []byte("two names\n"))))
	for _, name := range []string{"A", "A.", ".A", "A.B.C", "größe \xff\n.txt"} {
		b.put("SRC/kinds/"+name, []byte(name))
	}
	check(b.tx.SetAttr(core.Root, "user.root", []byte("of the library")))
	for i, size := range []int{0, 704, 705} {
		check(b.tx.SetAttr(b.id("SRC/kinds/first"), fmt.Sprint("user.", size), noise(byte(i), size)))
	}
}

func (b *builder) manyNames() {
	b.mkdir("MANY")
	for i := range 300 {
		b.create(fmt.Sprintf("MANY/%0250d.A", i), core.Info{Mode: 0o644})
	}
}

func (b *builder) chains() {
	large := bytes.Repeat([]byte("         MVC   TARGET,SOURCE\n"), 16_000)
	b.commit(func() { b.put("SRC/LARGE.TXT", large) }, func() { b.put("SRC/NOISE.BIN", noise(9, 3000)) })
	copy(large[200_000:], "changed")
	var sparse core.ID
	b.commit(func() { b.put("SRC/LARGE.TXT", large) }, func() { sparse = b.create("SRC/SPARSE.BIN", core.Info{Mode: 0o644}) })
	m := must(b.lib.OpenMember(sparse, true))
	must(m.WriteAt([]byte("between holes"), 300_000))
	check(m.Truncate(600_000))
	check(m.Close())
}

func (b *builder) backout() {
	check(b.lib.TakeCheckpoint("MIDDLE"))
	b.commit(func() { b.put("SRC/MISTAKE.A", noise(5, 300)) })
	must(b.lib.Backout("MIDDLE"))
}

// small makes members on both sides of the limit of inline contents.
func (b *builder) small() {
	for _, size := range []int{256, 257, 1} {
		b.commit(func() { b.put("SRC/SMALL.BIN", noise(6, size)) }, func() { b.put(fmt.Sprint("SRC/SIZE.", size), noise(7, size)) })
	}
}

// parts makes the two sorts of slot that are stored in parts: one that was patched, and one far in.
func (b *builder) parts() {
	text := bytes.Repeat([]byte("         LA    R1,PART\n"), 3000)
	var patched, far core.ID
	b.commit(func() { patched, far = b.put("SRC/PATCHED.TXT", text), b.create("SRC/FAR.TXT", core.Info{Mode: 0o644}) })
	b.patch(patched, 20_000, []byte("patched"))
	b.patch(far, 4<<20, text)
}

func (b *builder) patch(id core.ID, offset int64, data []byte) {
	b.pause()
	m := must(b.lib.OpenMember(id, true))
	must(m.WriteAt(data, offset))
	check(m.Close())
	check(b.lib.Sync())
}

// losses leaves what only moments have: contents that got no version, a member that was brought
// back from one, and a folder that one process deleted over several commits.
func (b *builder) losses() {
	scope := core.Scope{Sublibrary: "WORK"}
	b.commit(func() { check(b.tx.Set(scope, "keep-below", "1K")) }, func() { b.put("WORK/GROWN.A", []byte("short")) })
	b.commit(func() { b.put("WORK/GROWN.A", noise(10, 1100)) }, func() { b.put("WORK/RESTORED.BIN", noise(11, 2100)) })
	b.commit(func() { check(b.tx.Remove(b.at("WORK/GROWN.A"))) }, func() { check(b.tx.Remove(b.at("WORK/RESTORED.BIN"))) })
	b.commit(func() {
		past := must(b.tx.At(must(b.tx.BeforeDeletion("WORK/RESTORED.BIN")).Name))
		check(b.tx.Restore(past, "WORK/RESTORED.BIN"))
		b.mkdir("WORK/slow")
		b.put("WORK/slow/ONE", []byte("first to go"))
	})
	b.pause()
	for _, name := range []string{"WORK/slow/ONE", "WORK/slow"} {
		live := b.lib.Live(nil).Begin(1, true)
		time.Sleep(time.Second / 10)
		check(live.Apply(func(tx *core.Tx) error {
			b.tx = tx
			tx.As(user)
			return tx.Remove(b.at(name))
		}))
		check(b.lib.Sync())
	}
}

func (b *builder) versions() {
	text := fmt.Appendf(nil, "%x", noise(1, 6000))
	for i, change := range [][]byte{nil, []byte("second"), []byte("third"), noise(2, 900), []byte("fifth"), []byte("sixth")} {
		copy(text[1000*i:], change)
		b.commit(func() {
			id := b.put("SRC/TAX.A", text)
			check(b.tx.SetAttr(id, "user.save", bytes.Repeat([]byte{'0' + byte(i)}, 1+200*i)))
			if i == 0 || i == 4 {
				must(b.tx.CheckIn("SRC/TAX.A", core.CheckIn{Comment: strings.Repeat("Rates changed. ", 1+20*i)}))
			}
		})
	}
	b.commit(func() { b.put("SRC/kinds/A.", []byte("saved again")) })
}

func (b *builder) holds() {
	b.commit(func() { check(b.tx.CheckOut("SRC/TAX.A", 5, "WORK")) })
	b.commit(func() { check(b.tx.SetNote("SRC/TAX.A", "reviewer", "payroll office")) })
}

func (b *builder) deletions() {
	b.commit(func() {
		for _, dir := range []string{"SRC/gone", "SRC/back"} {
			b.mkdir(dir)
			b.put(dir+"/OLD.A", []byte("in "+dir))
		}
		b.put("SRC/BLANK.A", []byte("once written"))
		b.put("BRIEF/EXPIRED.A", []byte("kept for seven days"))
	})
	b.commit(func() {
		for _, name := range []string{"SRC/gone", "SRC/back", "SRC/BLANK.A", "BRIEF/EXPIRED.A", "SRC/NOISE.BIN"} {
			check(b.tx.RemoveAll(b.at(name)))
		}
	})
	b.commit(func() { b.mkdir("SRC/back") }, func() { b.create("SRC/BLANK.A", core.Info{Mode: 0o644}) })
}

type newTape struct{ *os.File }

func (newTape) Keep() error { return nil }

func tapeIn(dir string) libr.Tapes {
	return libr.Tapes{
		Units:  map[string][]string{"181": {filepath.Join(dir, "tape")}},
		Open:   func(name string, flag int) (tape.File, error) { return os.OpenFile(name, flag, 0) },
		Create: func(name string) (libr.NewTape, error) { return newTape{must(os.Create(name))}, nil },
	}
}
