package spool

import (
	"bytes"
	"errors"
	"io"
	"os"
	"testing"
)

func TestOverflowAndTruncate(t *testing.T) {
	s := New(func() (File, error) { return os.CreateTemp(t.TempDir(), "") })
	defer s.Close()
	var want []byte
	for _, keep := range []int{5 << 20, 3<<20 + 7, 10, 0} {
		for i := range 6000 {
			piece := bytes.Repeat([]byte{byte(i), byte(keep)}, 500)
			if _, err := s.Write(piece); err != nil {
				t.Fatal(err)
			}
			want = append(want, piece...)
		}
		if len(s.tail) > inMemory {
			t.Fatalf("%d bytes in memory", len(s.tail))
		}
		if got, err := io.ReadAll(s.Reader()); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("read %d bytes of %d: %v", len(got), len(want), err)
		}
		s.Truncate(int64(keep))
		want = want[:keep]
	}
}

func TestAFailedWriteIsReportedByDrain(t *testing.T) {
	full := errors.New("full")
	s := New(func() (File, error) { return nil, full })
	s.WriteLine("kept")
	s.WriteLine(string(make([]byte, inMemory)))
	s.WriteLine("after the gap")
	var out bytes.Buffer
	if err := s.Drain(&out); !errors.Is(err, full) || out.String() != "kept\n" {
		t.Errorf("got %q, %v", out.String(), err)
	}
}
