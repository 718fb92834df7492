package core

import (
	"bytes"
	"fmt"
	"io"
	"testing"

	"github.com/librfs/librfs/blockdev"
)

func TestCompressedIsStoredLikeAnyReader(t *testing.T) {
	f := newFixture(t, new(blockdev.Memory), Options{})
	put := func(name string, contents io.Reader) (info Info) {
		f.update(func(tx *Tx) (err error) {
			info, err = tx.Put(f.sub, name, Info{}, contents)
			return err
		})
		return info
	}
	for _, size := range []int{0, 1, 256, 257, 5000, MaxCompressed, MaxCompressed + 1, 3 * MaxCompressed} {
		for kind, data := range [][]byte{sample(4, size), sample(1, size), make([]byte, size)} {
			for _, skip := range []int{0, min(size, 7)} { // A reader may be partly read.
				name, c := fmt.Sprintf("M%d-%d-%d", size, kind, skip), Compress(data)
				_, err := c.Seek(int64(skip), io.SeekStart)
				must(t, err)
				got, want := put(name, c), put(name+".PLAIN", bytes.NewReader(data[skip:]))
				var stored []byte
				must(t, f.View(func(tx *Tx) error {
					r, err := tx.Reader(got.ID)
					if err == nil {
						stored, err = io.ReadAll(r)
					}
					return err
				}))
				if !bytes.Equal(stored, data[skip:]) || got.Blocks != want.Blocks {
					t.Errorf("%s: %d bytes in %d blocks, want %d in %d", name, len(stored), got.Blocks, size-skip, want.Blocks)
				}
			}
		}
	}
	mustBeSound(t, f.Library)
}
