package selector

import (
	"errors"
	"flag"
	"io/fs"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
)

// The same cases run each time, unless -rapid.seed asks for others.
var _ = flag.Set("rapid.seed", "1")

// Seeking must find what reading the whole directory would.
func TestFindAgreesWithAmong(t *testing.T) {
	lib, err := core.Create(new(blockdev.Memory), core.Info{Mode: 0o755}, core.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer lib.Close()
	name := rapid.StringMatching(`[aAbB_1é]{1,3}(\.[aAbB1]{0,2})?`)
	undo := errors.New("undo")
	rapid.Check(t, func(t *rapid.T) {
		names := rapid.SliceOfNDistinct(name, 0, 60, rapid.ID).Draw(t, "names")
		err := lib.Apply(func(tx *core.Tx) error {
			for _, name := range names {
				if _, err := tx.Create(core.Root, name, core.Info{Mode: fs.ModeDir}); err != nil {
					return err
				}
			}
			for _, sought := range rapid.SliceOfN(name, 20, 20).Draw(t, "sought") {
				if sought[len(sought)-1] == '.' {
					continue // no command can spell it, so it is matched exactly
				}
				got, err := Find(tx, core.Root, sought)
				want, wantErr := Among(names, sought)
				var a, b *AmbiguousError
				if errors.As(err, &a) != errors.As(wantErr, &b) || got.Name != want ||
					a != nil && !slices.Equal(slices.Sorted(slices.Values(a.Candidates)), slices.Sorted(slices.Values(b.Candidates))) {
					t.Fatalf("%s: got %q, %v; want %q, %v", sought, got.Name, err, want, wantErr)
				}
			}
			return undo
		})
		if !errors.Is(err, undo) {
			t.Fatal(err)
		}
	})
}
