package tree

import (
	"errors"
	"io"
	"io/fs"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
)

// The size that an item states is only a hint: a file may change while it is read.
func TestCompressAheadGoesByTheContents(t *testing.T) {
	lib, err := core.Create(new(blockdev.Memory), core.Info{Mode: 0o755}, core.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer lib.Close()
	text, broken := strings.Repeat("LINE\n", 400), errors.New("unreadable")
	sizes := map[string]int64{"EXACT": 2000, "GROWN": 10, "SHRUNK": 9000, "LARGE": 1 << 30, "UNKNOWN": -1}
	err = lib.Update(func(tx *core.Tx) error {
		importer, err := NewImporter(tx, "S", core.Info{Mode: 0o755})
		if err != nil {
			return err
		}
		err = CompressAhead(importer, func(sink Sink) error {
			for name, size := range sizes {
				item := &Item{Info: core.Info{Name: name, Size: size}}
				if err := sink.Add(item, iotest.HalfReader(strings.NewReader(text))); err != nil {
					return err
				}
				item = &Item{Info: core.Info{Name: name + ".BAD", Size: size}}
				cut := io.MultiReader(strings.NewReader(text), iotest.ErrReader(broken))
				if err := sink.Add(item, cut); !errors.Is(err, broken) {
					t.Errorf("%s: %v", item.Info.Name, err)
				}
			}
			return nil
		})
		for name := range sizes {
			if got, err := fs.ReadFile(tx.FS(), "S/"+name); err != nil || string(got) != text {
				t.Errorf("%s: %d bytes, %v", name, len(got), err)
			}
			if _, err := fs.Stat(tx.FS(), "S/"+name+".BAD"); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("%s.BAD: %v", name, err)
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
