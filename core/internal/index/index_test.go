package index

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/buffer"
	"github.com/librfs/librfs/core/internal/space"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// unstoredBranches counts those under ref, where every leaf must be stored.
func unstoredBranches(t *testing.T, ref Ref) int {
	if ref.node == nil {
		return 0
	}
	if ref.node.level == 1 {
		t.Fatal("a leaf is not stored")
	}
	n := 1
	for _, e := range ref.node.entries {
		n += unstoredBranches(t, e.Ref)
	}
	return n
}

// Entries of every size, at the real node size: the tree agrees with a map, old
// states stay as they were, and Diff finds exactly what changed between them.
func TestTreeAgreesWithMap(t *testing.T) {
	device, rng := new(blockdev.Memory), rand.New(rand.NewPCG(1, 1))
	allocator, err := space.New(device, new(space.Set), new(space.Set), 0)
	must(t, err)
	reader := &Reader{Store: block.NewStore(device, [16]byte{}), Pool: buffer.New[*Node](32 << 10)}
	tree, model, deepest := Tree{Owner: 7}, map[string]string{}, 0
	for round := range 120 {
		before, modelBefore := tree, maps.Clone(model)
		editor := reader.Edit(allocator.Claim(), NodeSize)
		for range 100 {
			n := rng.IntN(1500)
			key := fmt.Sprint(n) + strings.Repeat("k", n%3*250)
			if round >= 60 || rng.IntN(4) == 0 {
				must(t, editor.Delete(&tree, key))
				delete(model, key)
				continue
			}
			model[key] = strings.Repeat(fmt.Sprint(round%10), rng.IntN(MaxEntry-len(key)))
			must(t, editor.Put(&tree, &Entry{Key: key, Value: []byte(model[key])}))
		}
		switch round % 3 {
		case 0:
			tree.Root, err = editor.Flush(tree.Root)
			must(t, err)
		case 1:
			var left int
			tree.Root, left, err = editor.FlushLeaves(tree.Root)
			must(t, err)
			if got := unstoredBranches(t, tree.Root); got != left {
				t.Fatalf("round %d: %d branches are unstored, and %d were said to be", round, got, left)
			}
		}
		must(t, reader.Diff(before, tree, func(old, now *Entry) error {
			if old != nil && modelBefore[old.Key] != string(old.Value) {
				t.Fatalf("the old state changed at %q", old.Key)
			} else if old != nil {
				delete(modelBefore, old.Key)
			}
			if now != nil {
				modelBefore[now.Key] = string(now.Value)
			}
			return nil
		}))
		var keys []string
		must(t, reader.Walk(tree, Visitor{Entry: func(e *Entry) error { keys = append(keys, e.Key); return nil }}))
		if !maps.Equal(modelBefore, model) || !slices.Equal(keys, slices.Sorted(maps.Keys(model))) {
			t.Fatalf("round %d: the tree differs from the map", round)
		}
		levels, err := reader.Levels(tree)
		must(t, err)
		deepest = max(deepest, levels)
	}
	if levels, _ := reader.Levels(tree); deepest < 3 || levels >= deepest {
		t.Errorf("the tree grew to %d levels and shrank to %d", deepest, levels)
	}
}

func FuzzDecode(f *testing.F) {
	child := Ref{Pointer: block.Pointer{Kind: block.Node, Addr: 99, Length: 100}}
	f.Add(int64(1), (&Node{entries: []*Entry{{Key: "A\x00TAX", Value: []byte{1}}, {Key: "A\x00TOTAL"}}}).encode(nil))
	f.Add(int64(2), (&Node{entries: []*Entry{{Ref: child}, {Key: "M", Ref: child}}}).encode(nil))
	f.Fuzz(func(t *testing.T, level int64, payload []byte) {
		stamp := block.Stamp{Kind: block.Node, Position: level}
		if n := decode(stamp, payload); n != nil {
			encoded := (&Node{entries: n.unpacked()}).encode(nil)
			if again := decode(stamp, encoded); again == nil ||
				!bytes.Equal((&Node{entries: again.unpacked()}).encode(nil), encoded) {
				t.Error("a node that decoded does not come back")
			}
		}
	})
}
