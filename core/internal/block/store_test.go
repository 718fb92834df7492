package block

import (
	"bytes"
	"errors"
	"testing"

	"github.com/librfs/librfs/blockdev"
)

// FuzzRun forges a run with a valid checksum. It expands to its stated length or
// counts as damaged.
func FuzzRun(f *testing.F) {
	text := bytes.Repeat([]byte("         MVC   OUT(80),IN\n"), 200)
	for _, codec := range []Codec{Raw, Zstd, S2} {
		f.Add(NewStore(nil, [16]byte{}).Pack(Stamp{Kind: Run}, codec, text).buf)
	}
	f.Fuzz(func(t *testing.T, image []byte) {
		if len(image) < ControlSize {
			t.Skip()
		}
		store := NewStore(new(blockdev.Memory), [16]byte{})
		image = bytes.Clone(image)
		le.PutUint32(image[atLength:], uint32(len(image)))
		le.PutUint32(image, store.sum(image))
		_, _ = store.Device.WriteAt(image, First*Size)
		m, err := store.Probe(First)
		if err == nil {
			err = m.Expand(make([]byte, m.Len()))
		}
		if err != nil && !errors.Is(err, ErrDamaged) {
			t.Error(err)
		}
	})
}

// A repair surveys a cut file and then makes it grow. Both times the same is lost.
func TestCutRunReadsAlikeOnceTheFileHasGrown(t *testing.T) {
	for kept, want := range map[int64]error{0: ErrDamaged, 3: ErrDamaged, 4: nil, 7: nil} {
		device := new(blockdev.Memory)
		store := NewStore(device, [16]byte{})
		p, err := store.Write(store.Pack(Stamp{Kind: Run}, Raw, []byte("text\x00\x00\x00\x00")), First)
		if err := errors.Join(err, device.Release(First*Size+ControlSize+kept, Size)); err != nil {
			t.Fatal(err)
		}
		for _, when := range []string{"cut", "grown"} {
			if _, err := store.Read(p); !errors.Is(err, want) {
				t.Errorf("%d bytes kept, %s: got %v, want %v", kept, when, err, want)
			}
			_ = device.Reserve(0, 2*First*Size)
		}
	}
}

func TestBlocksOfAnotherLibraryAreRefused(t *testing.T) {
	device := new(blockdev.Memory)
	mine, other := NewStore(device, [16]byte{1}), NewStore(device, [16]byte{2})
	p, err := other.Write(other.Pack(Stamp{Kind: Run}, Raw, []byte("x")), First)
	if _, otherErr := other.Read(p); err != nil || otherErr != nil {
		t.Fatal(err, otherErr)
	}
	if _, err := mine.Read(p); !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
}
