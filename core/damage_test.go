package core

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
)

// specimen is a library to damage.
type specimen struct {
	image, older *blockdev.Memory
	dump         string
	blocks       map[BlockKind][]int64
	pastLines    map[string]bool // of the dumps that a moment may have
}

func blocksByKind(t tester, lib *Library) map[BlockKind][]int64 {
	m, err := lib.Map(context.Background(), 1<<20)
	must(t, err)
	blocks := map[BlockKind][]int64{}
	for addr, cell := range m.Cells {
		if kind := BlockKind(slices.Index(cell, 1)); kind != FreeBlock {
			blocks[kind] = append(blocks[kind], int64(addr))
		}
	}
	return blocks
}

func newSpecimen(t tester, seed int) specimen {
	device := new(blockdev.Memory)
	w := newWorkload(t, seeded(seed), device, tiny([]int{200, 700, index.NodeSize}[seed%3]))
	w.large = 30
	var s specimen
	for i := range 150 {
		w.step()
		if i == 130 {
			s.older = device.Clone()
		}
	}
	w.compare(0)
	must(t, w.lib.View(func(tx *Tx) error {
		if name, _ := dumpMoment(tx, 0, func(_ string, err error) { must(t, err) }); name == "" {
			return errors.New("the specimen has no moment")
		}
		return nil
	}))
	s.pastLines = map[string]bool{}
	for past := range w.pasts {
		for line := range strings.Lines(past) {
			s.pastLines[line] = true
		}
	}
	s.blocks, s.image = blocksByKind(t, w.lib), device.Clone() // as a kill leaves it
	s.dump = w.describe()
	w.close()
	if seed%2 == 0 {
		w.lib, _ = Open(device, Options{})
		s.blocks, s.image, s.dump = blocksByKind(t, w.lib), device, w.describe()
	}
	return s
}

// damage harms image at one block, in one of five ways.
func (s specimen) damage(t tester, rng *rand.Rand, image *blockdev.Memory, addr int64, way int) {
	data := make([]byte, block.Size)
	switch way {
	case 0: // a flipped bit
		_, _ = image.ReadAt(data, addr*block.Size)
		data[rng.IntN(1+rng.IntN(block.Size))] ^= 1 << rng.IntN(8)
	case 1: // a zeroed block
	case 2: // a lost write
		_, _ = s.older.ReadAt(data, addr*block.Size)
	case 3: // a misplaced write
		from := s.blocks[[]BlockKind{DescriptorBlock, IndexBlock, DataBlock}[rng.IntN(3)]]
		_, _ = image.ReadAt(data, from[rng.IntN(len(from))]*block.Size)
	default: // a file cut short
		must(t, image.Release(addr*block.Size+rng.Int64N(block.Size), 1<<40))
		return
	}
	_, err := image.WriteAt(data, addr*block.Size)
	must(t, err)
}

var (
	contentsField = regexp.MustCompile(` -\S+ links=\d+ (size=\d+ sum=\w+)`)
	idAndContents = regexp.MustCompile(`id=\d+ \S+|size=\d+ sum=\w+`)
)

// identity reduces a line of a dump to what no repair may change.
func identity(line string) string {
	path, rest, _ := strings.Cut(line, " ")
	if fields := idAndContents.FindAllString(rest, 2); !strings.Contains(fields[0], " d") {
		return path + strings.Join(fields, " ")
	}
	return path
}

// examine reads and repairs a damaged image. harmless says that every member's
// bytes are still on it, and local that just one member's are not.
func (s specimen) examine(image *blockdev.Memory, harmless, local bool) error {
	var warning error
	lib, err := Open(image, Options{Warn: func(err error) { warning = err }})
	if size, _ := image.Size(); size < block.First*block.Size && (err != nil || warning != nil) {
		return nil
	} else if err != nil {
		return err
	}
	defer lib.Close()
	var lost []string
	var before string
	_ = lib.View(func(tx *Tx) error {
		before = dumpAll(tx, func(path string, cause error) {
			lost = append(lost, path)
			if !errors.Is(cause, ErrDamaged) {
				err = cause
			}
		})
		return nil
	})
	for line := range strings.Lines(before) {
		if !strings.Contains(s.dump, line) {
			return fmt.Errorf("misread: %s", line)
		}
	}
	if err := s.examineMoment(lib, len(before)); err != nil {
		return err
	}
	report, checkErr := lib.Check(context.Background(), nil)
	switch {
	case err != nil || checkErr != nil:
		return errors.Join(err, checkErr)
	case len(lost) == 0 && before != s.dump:
		return errors.New("members are missing without an error")
	case len(lost) > 0 && report.Sound():
		return fmt.Errorf("check missed the damage to %v", lost)
	case local && slices.ContainsFunc(report.Defects,
		func(d Defect) bool { return !strings.Contains(d.Problem, "damaged: block") }):
		return fmt.Errorf("damage to one run had the effects %v", report.Defects)
	case report.Sound():
		return nil
	}
	return s.repair(lib, before, harmless)
}

// examineMoment reads a moment of a damaged library. It may have lost members, but none may be wrong.
func (s specimen) examineMoment(lib *Library, choice int) error {
	return lib.View(func(tx *Tx) (err error) {
		name, dump := dumpMoment(tx, choice, func(_ string, cause error) {
			if !errors.Is(cause, ErrDamaged) {
				err = cause
			}
		})
		for line := range strings.Lines(dump) {
			if !s.pastLines[line] {
				return fmt.Errorf("misread in the moment %s: %s", name, line)
			}
		}
		return err
	})
}

func (s specimen) repair(lib *Library, before string, harmless bool) error {
	actions, err := lib.Repair(context.Background(), nil)
	if err != nil {
		return fmt.Errorf("repair: %w", err)
	}
	report, err := lib.Check(context.Background(), nil)
	if slices.ContainsFunc(report.Defects, func(d Defect) bool { return !strings.HasPrefix(d.Object, "checkpoint ") }) {
		return fmt.Errorf("after the repair %q: %v", actions, report.Defects)
	}
	var checkpoints []Checkpoint
	_ = lib.View(func(tx *Tx) error {
		checkpoints, err = tx.Checkpoints()
		return nil
	})
	for _, c := range checkpoints {
		err = errors.Join(err, lib.DeleteCheckpoint(c.Name))
	}
	if report, checkErr := lib.Check(context.Background(), nil); err != nil || checkErr != nil || !report.Sound() {
		return fmt.Errorf("after the repair %q: %v, %w", actions, report.Defects, err)
	}
	var after string
	_ = lib.View(func(tx *Tx) error {
		after = dumpTx(tx, Root, "", func(_ string, cause error) { err = cause })
		return nil
	})
	identities := func(dump string) map[string]bool {
		set := map[string]bool{}
		for line := range strings.Lines(dump) {
			if strings.HasPrefix(line, `"/`) { // not of a checkpoint
				set[identity(line)] = true
			}
		}
		return set
	}
	original, repaired := identities(s.dump), identities(after)
	for line := range identities(before) {
		if !repaired[line] {
			return fmt.Errorf("the repair %q discarded %s", actions, line)
		}
	}
	for line := range repaired {
		if !original[line] && !strings.HasPrefix(line, `"/`+LostName) {
			return fmt.Errorf("the repair %q invented %s", actions, line)
		}
	}
	for line := range strings.Lines(s.dump) {
		match := contentsField.FindStringSubmatch(line)
		if harmless && match != nil && strings.HasPrefix(line, `"/`) && !strings.Contains(after, match[1]) {
			return fmt.Errorf("the repair %q did not salvage %s", actions, line)
		}
	}
	return err
}

func TestDamage(t *testing.T) {
	t.Parallel()
	const each = 100
	covered := map[BlockKind]int{}
	for seed := range sized(8, 100) {
		s, rng := newSpecimen(t, seed), rand.New(rand.NewPCG(uint64(seed), 3))
		for i := 0; i < each; {
			kind, way := BlockKind(rng.IntN(int(FreeBlock))), rng.IntN(5)
			if len(s.blocks[kind]) == 0 {
				continue
			}
			image, addr := s.image.Clone(), s.blocks[kind][rng.IntN(len(s.blocks[kind]))]
			if kind == HeaderBlock {
				addr &^= 3
			}
			s.damage(t, rng, image, addr, way)
			// A lost descriptor or run map hides where holes and shared runs lay.
			harmless := way != 4 && kind != DataBlock && kind != DescriptorBlock && kind != RunMapBlock
			if err := s.examine(image, harmless, way != 4 && kind == DataBlock); err != nil {
				t.Fatalf("seed %d, %v block %d, way %d: %v", seed, kind, addr, way, err)
			}
			covered[kind]++
			i++
		}
	}
	for kind := range FreeBlock {
		if covered[kind] == 0 {
			t.Errorf("no %v block was damaged", kind)
		}
	}
	t.Logf("%d damaged images: %v", sized(8, 100)*each, covered)
}

// A cut usually takes the bitmap with it. The repair must then keep off the part of a
// block that is left, and off the lost blocks that pointers still name.
func TestCutAtEveryNode(t *testing.T) {
	t.Parallel()
	for seed := range sized(1, 60) {
		s := newSpecimen(t, 83+seed)
		for _, addr := range slices.Concat(s.blocks[RunMapBlock], s.blocks[IndexBlock], s.blocks[DescriptorBlock]) {
			for _, kept := range []int64{0, block.Size - 1} {
				image := s.image.Clone()
				must(t, image.Release(addr*block.Size+kept, 1<<40))
				if err := s.examine(image, false, false); err != nil {
					t.Fatalf("seed %d, %d bytes left of block %d: %v", 83+seed, kept, addr, err)
				}
			}
		}
	}
}

func zeroBlock(t tester, device blockdev.Device, addr int64) {
	_, err := device.WriteAt(make([]byte, block.Size), addr*block.Size)
	must(t, err)
}

func repaired(t tester, lib *Library) string {
	t.Helper()
	if report, _ := lib.Check(context.Background(), nil); report.Sound() {
		t.Fatalf("check found nothing to repair")
	}
	actions, err := lib.Repair(context.Background(), nil)
	must(t, err)
	mustBeSound(t, lib)
	return strings.Join(actions, "\n")
}

// Whichever block of the descriptors or the index is lost, each member's bytes
// come back, in place or in LOST, unless they lay in that very block.
func TestSalvageLosesNoBytes(t *testing.T) {
	for name, c := range map[string]struct {
		options     Options
		first, step int
	}{
		"in runs":        {tiny(400), chain.MaxInline + 1, 5000},
		"in descriptors": {Options{}, 40, 3},
	} {
		f := newFixture(t, new(blockdev.Memory), c.options)
		var all [][]byte
		for i := range 60 {
			all = append(all, sample(8*i+1, c.first+i*c.step))
			f.put(fmt.Sprintf("M%d.A", i), all[i])
		}
		f.reopen()
		blocks := blocksByKind(t, f.Library)
		for _, addr := range slices.Concat(blocks[DescriptorBlock], blocks[IndexBlock], blocks[BitmapBlock]) {
			image := f.device.(*blockdev.Memory).Clone()
			hit := inlineIn(image, addr, all)
			zeroBlock(t, image, addr)
			lib, err := Open(image, Options{})
			must(t, err)
			actions, found := repaired(t, lib), map[string]bool{}
			must(t, fs.WalkDir(lib.FS(), ".", func(path string, _ fs.DirEntry, err error) error {
				data, _ := fs.ReadFile(lib.FS(), path)
				found[string(data)] = true
				return err
			}))
			must(t, lib.Close())
			for i, data := range all {
				if !found[string(data)] && !hit[i] {
					t.Fatalf("%s, block %d: member %d is lost after\n%s", name, addr, i, actions)
				}
			}
		}
	}
}

// A moment shares nodes with the library. Finding them only through the moment, under a
// node that the library has lost, must not make a repair distrust them.
func TestSalvageBesideMoments(t *testing.T) {
	f := newFixture(t, new(blockdev.Memory), Options{})
	for i := range 200 {
		f.put(fmt.Sprintf("M%d.A", i), sample(8*i+1, 40+i*7))
	}
	f.reopen()
	f.put("LAST.A", sample(1, 40))
	f.reopen()
	state := f.status.current()
	if state.Moments.Root.IsZero() {
		t.Fatal("the library has no moment")
	}
	image := f.device.(*blockdev.Memory).Clone()
	zeroBlock(t, image, state.Descriptors.Root.Pointer.Addr)
	lib, err := Open(image, Options{})
	must(t, err)
	repaired(t, lib)
	for i := range 200 {
		wantContents(t, lib, fmt.Sprintf("S/M%d.A", i), sample(8*i+1, 40+i*7))
	}
	must(t, lib.Close())
}

// inlineIn returns the indexes of those contents that lie in a descriptor, and reach into
// the block at addr with their bytes or with the head before them.
func inlineIn(device blockdev.Device, addr int64, all [][]byte) map[int]bool {
	const head = 12
	around := make([]byte, 3*block.Size)
	_, _ = device.ReadAt(around, (addr-1)*block.Size) // The file may end before the third block.
	hit := map[int]bool{}
	for i, data := range all {
		at := bytes.Index(around, data)
		if len(data) <= chain.MaxInline && at >= 0 && at+len(data) > block.Size && at-head < 2*block.Size {
			hit[i] = true
		}
	}
	return hit
}

// Faults that no checksum shows, as a bug would leave them.
func TestRepairOfWrongBookkeeping(t *testing.T) {
	for want, harm := range map[string]func(tx *Tx, a, b *record.Descriptor){
		"freed 3 blocks": func(tx *Tx, _, _ *record.Descriptor) {
			m := tx.lib.blocks.Pack(block.Stamp{Kind: block.Node, Owner: 99, Position: 2}, block.Raw, sample(1, 3000))
			_, err := tx.edit.Editor.Claim.Write(tx.lib.blocks, m)
			tx.edit.FailOn(err)
		},
		"link count from 5 to 1": func(_ *Tx, a, _ *record.Descriptor) { a.Links = 5 },
		"library's counters":     func(tx *Tx, _, _ *record.Descriptor) { tx.view.State.Members += 7 },
		"S/B: moved to LOST":     func(_ *Tx, a, b *record.Descriptor) { b.Ref = a.Ref },
		"":                       func(tx *Tx, a, _ *record.Descriptor) { tx.edit.Editor.Claim.Free(a.Ref.Pointer) },
	} {
		f := checked(t)
		a, b := f.put("A", sample(1, 5000)), f.put("B", sample(2, 5000))
		f.update(func(tx *Tx) error {
			da, _ := tx.view.Descriptor(record.ID(a))
			db, _ := tx.view.Descriptor(record.ID(b))
			harm(tx, da, db)
			tx.edit.Store(da)
			tx.edit.Store(db)
			return tx.edit.Done()
		})
		if actions := repaired(t, f.Library); !strings.Contains(actions, want) {
			t.Errorf("want %q among\n%s", want, actions)
		}
		f.put("C", sample(3, 2<<20))
		wantContents(t, f.Library, "S/A", sample(1, 5000))
	}
}

// A salvaged node that is out of date may point at what the repair has just written.
func TestWrongPointerHidesNoNode(t *testing.T) {
	for _, kind := range []block.Kind{block.Node, block.Run} {
		f := checked(t)
		a, b := f.put("A", sample(1, 1000)), f.put("B", sample(1, 300_000))
		must(t, f.Sync())
		f.update(func(tx *Tx) error {
			da, _ := tx.view.Descriptor(record.ID(a))
			db, _ := tx.view.Descriptor(record.ID(b))
			tx.edit.FreeChain(da.Chain(), edit.Member)
			da.Ref.Pointer = db.Ref.Pointer
			da.Ref.Pointer.Kind, da.Ref.Pointer.Sum = kind, ^db.Ref.Pointer.Sum
			tx.edit.Store(da)
			return tx.edit.Done()
		})
		report, err := f.Check(context.Background(), nil)
		must(t, err)
		if len(report.Defects) != 1 || report.Defects[0].Object != "S/A" {
			t.Errorf("a wrong pointer of kind %d had the effects %v", kind, report.Defects)
		}
		repaired(t, f.Library)
		wantContents(t, f.Library, "S/B", sample(1, 300_000))
	}
}

func TestHeaders(t *testing.T) {
	f := newFixture(t, new(blockdev.Memory), Options{})
	f.put("A", []byte("acknowledged"))
	must(t, f.Sync())
	image := f.device.(*blockdev.Memory)

	// Losing both copies of the last commit is never silent.
	both := image.Clone()
	zeroBlock(t, both, int64(4*f.committer.pair))
	zeroBlock(t, both, int64(4*f.committer.pair+8))
	var warning error
	_, err := Open(both, Options{Warn: func(err error) { warning = err }})
	must(t, err)
	wantError(t, warning, ErrDamaged)

	// At rest any one copy is enough.
	must(t, f.Close())
	for kept := range int64(4) {
		one := image.Clone()
		for i := range int64(4) {
			if i != kept {
				zeroBlock(t, one, 4*i)
			}
		}
		lib, err := Open(one, Options{})
		must(t, err)
		wantContents(t, lib, "S/A", []byte("acknowledged"))
	}

	junk := new(blockdev.Memory)
	_, _ = junk.WriteAt(bytes.Repeat([]byte("text"), 9000), 0)
	for _, device := range []*blockdev.Memory{junk, new(blockdev.Memory)} {
		_, err := Open(device, Options{})
		wantError(t, err, ErrNotLibrary)
	}
}

// FuzzForgedEntry plants an entry with valid checksums in one of the trees. No
// use of the library may then panic or hang, and a repair makes it sound.
func FuzzForgedEntry(f *testing.F) {
	for id := range record.ID(7) {
		forged := record.Descriptor{
			ID: id, Mode: []fs.FileMode{0, fs.ModeDir}[id%2], Size: 1 << 20, Links: 1, Parent: id, Name: "A",
		}
		for ref := range uint8(5) {
			f.Add(uint8(0), ref, []byte(record.IDKey(id)), forged.Entry().Value)
		}
		f.Add(uint8(0), uint8(id), []byte(record.IDKey(id)+"user.x"), []byte{1, 9, 1})
		f.Add(uint8(1), uint8(0), []byte(record.IDKey(id)), []byte{})
		f.Add(uint8(3), uint8(0), []byte(index.NumberKey(int64(id)+20)), []byte{1})
		f.Add(uint8(4), uint8(0), []byte("C"), (&record.Checkpoint{Commit: int64(id)}).Entry().Value)
		version := record.Version{Number: int64(id), Size: 3000, Stored: true, Owner: 3, Distance: int64(id % 2)}
		old := version.Entry(record.HistoryKey(2, "A"))
		f.Add(uint8(2), uint8(id), []byte(old.Key), old.Value)
		f.Add(uint8(5), uint8(0), []byte(record.NameKey("X")), record.DirEntry{ID: id, Type: forged.Mode}.Entry().Value)
	}
	f.Fuzz(func(t *testing.T, tree, ref uint8, key, value []byte) {
		if len(key) > index.MaxKey || len(key)+len(value) > index.MaxEntry {
			t.Skip()
		}
		x := newFixture(t, new(blockdev.Memory), Options{Cache: NewCache(1 << 20)})
		ids := []ID{
			Root, x.sub, x.put("A", sample(4, 3000)), x.put("B", sample(0, 140_000)[:131_073]),
			x.put("A", sample(5, 140_000)),
		}
		x.update(func(tx *Tx) error {
			e := &index.Entry{Key: string(key), Value: value}
			if d, err := tx.view.Descriptor(record.ID(ids[int(ref)%len(ids)])); err == nil && ref > 0 {
				e.Ref = d.Ref
			}
			if trees := tx.view.State.Trees(); int(tree) < len(trees) {
				tx.edit.Put(trees[tree], e)
			} else {
				sub, _ := tx.view.Descriptor(record.ID(x.sub))
				entries := sub.Index()
				tx.edit.Put(&entries, e)
				sub.Ref = entries.Root
				tx.edit.Store(sub)
			}
			return tx.edit.Done()
		})
		for _, top := range []string{".", "S/.versions", ".checkpoints"} {
			_ = fs.WalkDir(x.FS(), top, func(path string, _ fs.DirEntry, _ error) error {
				if file, err := x.FS().Open(path); err == nil {
					_, _ = file.Read(make([]byte, 200_000))
					_ = file.Close()
				}
				if strings.Count(path, "/") > 6 {
					return fs.SkipDir
				}
				return nil
			})
		}
		_ = x.Apply(func(tx *Tx) error { return errors.Join(tx.RemoveAll(Root, "S"), purgeAll(tx), errUndo) })
		_, err := x.Repair(context.Background(), nil)
		must(t, err)
		if tree != 4 { // A forged checkpoint can only be deleted.
			mustBeSound(t, x.Library)
		}
	})
}

func TestBitmapDamagedInUseIsWrittenAnew(t *testing.T) {
	f := newFixture(t, new(blockdev.Memory), Options{Cache: NewCache(1)})
	zeroBlock(t, f.device, f.writer.bitmap.Root.Pointer.Addr)
	f.put("A", []byte("kept"))
	f.reopen()
	wantContents(t, f.Library, "S/A", []byte("kept"))
	mustBeSound(t, f.Library)
}
