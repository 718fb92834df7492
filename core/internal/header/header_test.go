package header

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
	"strings"
	"testing"
)

func resum(b []byte) []byte {
	b = slices.Concat(b, make([]byte, Size))[:Size]
	binary.LittleEndian.PutUint32(b[atSum:], crc32.Checksum(b[atVersion:Size], castagnoli))
	return b
}

func TestLaterFormatsAreRefusedByName(t *testing.T) {
	later := (&Header{Commit: 1}).Encode()
	later[atVersion] = 9
	feature := slices.Concat((&Header{Commit: 1}).Encode()[:atFields], []byte("\x07cipher2"))
	for want, b := range map[string][]byte{"format 9": later, `feature "cipher2"`: feature} {
		if _, err := Decode(resum(b)); !errors.Is(err, ErrFormat) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add((&Header{Commit: 5, NextID: 9}).Encode()[:Size])
	f.Fuzz(func(t *testing.T, b []byte) {
		if h, err := Decode(resum(b)); err == nil {
			if again, err := Decode(h.Encode()); err != nil || again != h {
				t.Errorf("%+v came back as %+v, %v", h, again, err)
			}
		}
	})
}
