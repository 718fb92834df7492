package delta

import (
	"bytes"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
)

func section(b []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(b), 0, int64(len(b)))
}

func TestEditsCostLittleAndComeBack(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for round := range 200 {
		base := bytes.Repeat([]byte("         MVC   OUT(80),IN\n"), rng.IntN(2000))
		if round%2 == 0 {
			_, _ = rand.NewChaCha8([32]byte{byte(round)}).Read(base)
		}
		target, edits := slices.Clone(base), 1+rng.IntN(5)
		for range edits {
			at := rng.IntN(len(target) + 1)
			target = slices.Replace(target, at, min(at+rng.IntN(90), len(target)), []byte("* changed\n")...)
		}
		d := Encode(base, target, 90*edits)
		r, err := Apply(section(base), d, int64(len(target)))
		if err != nil {
			t.Fatalf("round %d: %v", round, err)
		}
		from := rng.IntN(len(target))
		if got, err := io.ReadAll(io.NewSectionReader(r, int64(from), 1<<30)); err != nil ||
			!bytes.Equal(got, target[from:]) {
			t.Fatalf("round %d: read other bytes, %v", round, err)
		}
	}
}

func FuzzDelta(f *testing.F) {
	f.Add([]byte("the quick brown fox jumps over the lazy dog"), []byte("a quick brown fox jumps over the dog"), 36)
	f.Fuzz(func(t *testing.T, base, other []byte, size int) {
		if r, err := Apply(section(base), other, int64(size&0xffff)); err == nil {
			if n, err := io.Copy(io.Discard, r); err != nil || n != r.Size() {
				t.Errorf("a delta that was accepted gave %d bytes, %v", n, err)
			}
		}
		r, err := Apply(section(base), Encode(base, other, 1<<30), int64(len(other)))
		if err != nil {
			t.Fatal(err)
		} else if got, _ := io.ReadAll(r); !bytes.Equal(got, other) {
			t.Errorf("got %q", got)
		}
	})
}
