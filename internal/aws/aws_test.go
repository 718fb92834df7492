package aws

import (
	"bytes"
	"errors"
	"io"
	"testing"
)

func TestReader(t *testing.T) {
	const (
		zlibA  = "\x78\x9c\x4b\x04\x00\x00\x62\x00\x62"
		bzip2A = "BZh91AY&SY\x19\x93\x9b\x6b\x00\x00\x00\x01\x00\x20\x00\x20\x00\x21\x18\x46\x82\xee\x48\xa7\x0a\x12\x03\x32\x73\x6d\x60"
	)
	for _, c := range []struct {
		name, file, data string
		err              error
	}{
		{"empty", "", "", io.EOF},
		{"one chunk", "\x02\x00\x00\x00\xa0\x00ab", "ab", nil},
		{"two chunks", "\x01\x00\x00\x00\x80\x00a\x01\x00\x01\x00\x20\x00b", "ab", nil},
		{"zlib", "\x09\x00\x00\x00\xa1\x00" + zlibA, "a", nil},
		{"bzip2", "\x25\x00\x00\x00\xa2\x00" + bzip2A, "a", nil},
		{"cut in a header", "\x02\x00", "", ErrCut},
		{"cut in the data", "\x02\x00\x00\x00\xa0\x00a", "a", ErrCut},
		{"cut between chunks", "\x01\x00\x00\x00\x80\x00a", "a", ErrCut},
		{"cut while packed", "\x09\x00\x00\x00\xa1\x00" + zlibA[:8], "", ErrCut},
		{"no first chunk", "\x01\x00\x00\x00\x20\x00a", "", ErrChunk},
		{"tapemark in a block", "\x01\x00\x00\x00\x80\x00a\x00\x00\x01\x00\x40\x00", "a", ErrChunk},
		{"too long", "\x01\x00\x00\x00\x80\x00a\xff\xff\x01\x00\x20\x00", "a", ErrChunk},
		{"not zlib", "\x02\x00\x00\x00\xa1\x00ab", "", ErrUnpack},
	} {
		b, err := NewReader(bytes.NewReader([]byte(c.file))).Next()
		if string(b.Data) != c.data || !errors.Is(err, c.err) {
			t.Errorf("%s: got %q, %v; want %q, %v", c.name, b.Data, err, c.data, c.err)
		}
	}
}

// FuzzReader requires that the blocks read, written and read again are the same.
func FuzzReader(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x00\x40\x00\x01\x00\x00\x00\x80\x00a\x01\x00\x01\x00\x20\x00b"))
	f.Add([]byte("\x09\x00\x00\x00\xa1\x00\x78\x9c\x4b\x04\x00\x00\x62\x00\x62\x0a\x00\x09\x00\xa2\x00BZh91AY&SY"))
	f.Fuzz(func(t *testing.T, file []byte) {
		var out bytes.Buffer
		r, w, again := NewReader(bytes.NewReader(file)), NewWriter(&out), NewReader(&out)
		for {
			b, err := r.Next()
			switch {
			case len(b.Data) > MaxBlock || r.Offset() > int64(len(file)):
				t.Fatalf("a block of %d bytes ends at %d", len(b.Data), r.Offset())
			case b.Mark && err == nil:
				w.Mark()
			case err == nil && len(b.Data) > 0:
				w.Block(b.Data)
			case errors.Is(err, ErrUnpack):
				continue
			default:
				return
			}
			flushErr := w.Flush()
			if got, err := again.Next(); err != nil || flushErr != nil || got.Mark != b.Mark || !bytes.Equal(got.Data, b.Data) {
				t.Fatalf("wrote %+v (%v), read %+v (%v)", b, flushErr, got, err)
			}
		}
	})
}
