package format_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/test/format"
)

// recovered returns a device with the library that an image and a journal's folder give. Unlike
// the golden library it names no journal, so it takes changes at once.
func recovered(image []byte, journal string) *blockdev.Memory {
	device := new(blockdev.Memory)
	from := core.Recovery{Image: bytes.NewReader(image), Journal: journal}
	check(must(core.Recover(context.Background(), device, from, core.Options{ReadOnly: true})).Close())
	return device
}

func secondReader(device blockdev.Device) *format.Library {
	return format.Open(must(io.ReadAll(io.NewSectionReader(device, 0, must(device.Size())))))
}

// saves returns every version at or under a name.
func saves(n *format.Name, path string) string {
	var text strings.Builder
	for _, v := range n.Versions {
		fmt.Fprintf(&text, "%q %d %d %x\n", path, v.Number, len(v.Data), format.Checksum(v.Data))
	}
	for _, name := range slices.Sorted(maps.Keys(n.Below)) {
		text.WriteString(saves(n.Below[name], path+"/"+name))
	}
	return text.String()
}

// The library has an orphan to free and a member to expire, and is opened for writing.
func TestReadingDoesNotMigrate(t *testing.T) {
	files := golden(t, 1)
	lib, name := open(t, files["GOLDEN.libr"], core.Options{})
	same(t, "the second reader's listing", []byte(list(lib).String()), format.Open(files["GOLDEN.libr"]).List().String())
	sound(t, lib)
	must(lib.Map(context.Background(), 100))
	var image bytes.Buffer
	must(lib.WriteImage(context.Background(), &image, nil))
	lib.KeepMoment()
	check(lib.Sync())
	check(lib.Close())
	if !bytes.Equal(must(os.ReadFile(name)), files["GOLDEN.libr"]) {
		t.Error("the file has changed")
	}
	if second := secondReader(recovered(image.Bytes(), "")); second.Format != 1 {
		t.Errorf("its image gives a library of format %d", second.Format)
	}
}

func TestPowerCutsDuringMigration(t *testing.T) {
	files := golden(t, 1)
	device := blockdev.NewFault(recovered(files["GOLDEN.image"], journalDir(t, files)))
	before := secondReader(device).List()

	var mu sync.Mutex
	var outcomes []*blockdev.Memory
	rng := rand.New(rand.NewPCG(1, 2))
	device.Intercept(func(op blockdev.Op, _, _ int64) error {
		mu.Lock()
		defer mu.Unlock()
		// Most is in doubt just before a sync.
		for range map[blockdev.Op]int{blockdev.OpWrite: 1, blockdev.OpSync: 6}[op] {
			outcomes = append(outcomes, device.Crash(rng))
		}
		return nil
	})
	change := func(lib *core.Library) {
		b := &builder{lib: lib, pause: func() {}}
		b.commit(func() {
			b.put("SRC/kinds/first", []byte("short"))
			b.put("SRC/LARGE.TXT", noise(8, 3000))
			check(b.tx.Remove(b.at("SRC/SPARSE.BIN")))
		})
	}
	lib := must(core.Open(device, core.Options{}))
	change(lib)
	acknowledged := len(outcomes)
	check(lib.Close())
	after := secondReader(device).List()
	if first := after.Moments[0]; first.Commit != before.Commit || first.Root.Below["SRC"].Below["SPARSE.BIN"] == nil {
		t.Errorf("the first moment is of commit %d, and not the library as it was in format 1", first.Commit)
	}

	formats := map[uint32]int{}
	for i, outcome := range outcomes {
		second := secondReader(outcome)
		formats[second.Format]++
		lib := must(core.Open(outcome, core.Options{}))
		if second.Format == 1 {
			same(t, "the library of format 1", files["library.txt"], asOf(1, second.List()))
			if i >= acknowledged {
				t.Error("an acknowledged commit is lost")
			}
			change(lib)
		}
		check(lib.Close())
		found := secondReader(outcome).List()
		same(t, "the migrated library", []byte(saves(after.Root, "")), saves(found.Root, ""))
		for name, c := range before.Checkpoints {
			same(t, "checkpoint "+name, []byte(saves(c.Root, "")), saves(found.Checkpoints[name].Root, ""))
		}
		if t.Failed() {
			t.Fatalf("after cut %d of %d", i, len(outcomes))
		}
	}
	if formats[1] == 0 || formats[2] == 0 {
		t.Errorf("the cuts left these formats: %v", formats)
	}
}

// edit changes a member at random, and returns what it should hold then.
func edit(rng *rand.Rand, m *core.Member, data []byte) []byte {
	length := 1 + rng.IntN([]int{10, 300, 40_000}[rng.IntN(3)])
	offset := rng.IntN(len(data) + 1)
	switch rng.IntN(8) {
	case 0:
		size := max(0, len(data)-length)
		check(m.Truncate(int64(size)))
		return data[:size]
	case 1:
		offset = len(data)
	case 2:
		offset = len(data) + length
	}
	patch := bytes.Repeat(noise(byte(rng.Int()), 50), length/50+1)[:length]
	must(m.WriteAt(patch, int64(offset)))
	data = append(slices.Clone(data), make([]byte, max(0, offset+length-len(data)))...)
	copy(data[offset:], patch)
	return slices.Clip(data)
}

// Format 1 has whole slots where format 2 has parts, and runs where it has inline contents.
func TestOldMembersTakeChanges(t *testing.T) {
	files := golden(t, 1)
	for image, names := range map[string][]string{
		"GOLDEN.image":    {"SRC/LARGE.TXT", "SRC/SPARSE.BIN", "SRC/NOISE.BIN", "SRC/TAX.A", "SRC/kinds/first", "SRC/kinds/A."},
		"SCATTERED.image": {"S/WIDE"},
	} {
		for seed := range uint64(3) {
			t.Run(fmt.Sprint(image, seed), func(t *testing.T) {
				editOldMembers(t, rand.New(rand.NewPCG(seed, 3)), recovered(files[image], ""), names)
			})
		}
	}
}

func editOldMembers(t *testing.T, rng *rand.Rand, device *blockdev.Memory, names []string) {
	lib := must(core.Open(device, core.Options{}))
	defer func() { check(lib.Close()) }()
	b, want := &builder{lib: lib, pause: func() {}}, map[string][]byte{}
	verify := func(when string) {
		check(lib.Sync())
		sound(t, lib)
		same(t, "the second reader's listing "+when, []byte(list(lib).String()), secondReader(device).List().String())
		for _, name := range names {
			if !bytes.Equal(must(fs.ReadFile(lib.FS(), name)), want[name]) {
				t.Errorf("%s has other bytes %s", name, when)
			}
		}
	}
	b.commit(func() { check(b.tx.SetMaxSize(0)) }, func() { check(b.tx.Set(core.Scope{}, "history", "on")) })
	old := map[string][]byte{}
	for _, name := range names {
		var id core.ID
		b.commit(func() {
			id, want[name] = b.id(name), fileAt(b.tx, name).Data
			old[name] = must(io.ReadAll(must(b.tx.ReadVersion(name, 1))))
		})
		for range 3 {
			m := must(lib.OpenMember(id, true))
			for range 1 + rng.IntN(4) {
				want[name] = edit(rng, m, want[name])
			}
			check(m.Close())
		}
	}
	verify("after the edits")
	b.commit(func() {
		for _, name := range names {
			check(b.tx.Revert(name, 1))
		}
	})
	want = old
	check(lib.Compact(context.Background(), nil))
	verify("after reverting and compacting")
}
