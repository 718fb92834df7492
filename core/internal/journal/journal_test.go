package journal

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
)

var uuid = [16]byte{1}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// summary returns commit n of a library that commits once a second.
func summary(n int64) *Summary {
	s := &Summary{Changes: []Change{{'M', fmt.Sprintf("S/M%d", n)}}, Omitted: n}
	s.Header = header.Header{UUID: uuid, Commit: n, Time: time.Unix(n, 0), NextID: 2}
	s.Before.Time = time.Unix(n-1, 0)
	return s
}

// blocksOf writes the blocks of commit n: block 100, which every commit writes, and block
// 100+n. Each is filled with n.
func blocksOf(n int64) func(*Encoder) error {
	data := bytes.Repeat([]byte{byte(n)}, block.Size)
	return func(e *Encoder) error { return cmp.Or(e.Blocks(100, data), e.Blocks(100+n, data)) }
}

// contents is what was read from a file or a folder.
type contents struct {
	commits []int64
	blocks  map[int64]byte // the filling of the last write of each
	writes  int
}

func (c *contents) add(f Frame) error {
	if s := f.Summary; s != nil {
		if want := summary(s.Commit); !slices.Equal(s.Changes, want.Changes) || s.Omitted != want.Omitted {
			return fmt.Errorf("commit %d has the changes %v and %d more", s.Commit, s.Changes, s.Omitted)
		}
		c.commits = append(c.commits, s.Commit)
	}
	for i := 0; i < len(f.Blocks); i += block.Size {
		c.blocks[f.Addr+int64(i/block.Size)] = f.Blocks[i]
		c.writes++
	}
	return nil
}

func encode(t *testing.T, kind Kind, commits ...int64) []byte {
	var file bytes.Buffer
	e := NewEncoder(&file, kind)
	for _, n := range commits {
		must(t, cmp.Or(e.Summary(summary(n)), blocksOf(n)(e), e.End()))
	}
	return file.Bytes()
}

func decode(file []byte, kind Kind) (contents, error) {
	c := contents{blocks: map[int64]byte{}}
	d, err := NewDecoder(bytes.NewReader(file), kind)
	for err == nil {
		var f Frame
		f, err = d.Next()
		err = cmp.Or(err, c.add(f))
	}
	if errors.Is(err, io.EOF) {
		return c, nil
	}
	return c, err
}

func readFolder(dir string) (contents, error) {
	c := contents{blocks: map[int64]byte{}}
	files, err := List(dir)
	if err != nil {
		return c, err
	}
	for _, f := range files {
		r, err := f.Open()
		if err != nil {
			return c, err
		}
		err = r.Records(func(record Record) error { return r.Frames(record, true, c.add) })
		if err := cmp.Or(err, r.Close()); err != nil {
			return c, err
		}
	}
	return c, nil
}

// writeSegment adds a closed segment with the given commits to dir.
func writeSegment(t *testing.T, dir string, commits ...int64) {
	t.Helper()
	w, err := Start(dir, uuid, "")
	must(t, err)
	for _, n := range commits {
		must(t, w.Append(summary(n), blocksOf(n)))
	}
	must(t, w.Close())
}

func wantSegments(t *testing.T, dir string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	var got []string
	for _, e := range entries {
		if e.Name() != markerName {
			got = append(got, strings.ReplaceAll(e.Name(), "00000000000", ""))
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("the folder has %q, want %q", got, want)
	}
}

func TestRecordsComeBack(t *testing.T) {
	got, err := decode(encode(t, Image, 1, 2), Image)
	must(t, err)
	if !slices.Equal(got.commits, []int64{1, 2}) || !maps.Equal(got.blocks, map[int64]byte{100: 2, 101: 1, 102: 2}) {
		t.Errorf("got %+v", got)
	}
	if _, err := decode(encode(t, Image, 1), Segment); !errors.Is(err, block.ErrDamaged) {
		t.Errorf("an image read as a segment gives %v", err)
	}
}

func TestEveryFlippedBitAndEveryCutIsNoticed(t *testing.T) {
	file := encode(t, Image, 2)
	for at := range file {
		flipped := bytes.Clone(file)
		flipped[at] ^= 1 << (at % 8)
		_, err := decode(flipped, Image)
		if !errors.Is(err, block.ErrDamaged) && !errors.Is(err, header.ErrFormat) {
			t.Fatalf("a flip in byte %d gives %v", at, err)
		}
		// A file that ends before its first record is whole, and empty.
		if _, err := decode(file[:at], Image); at != startSize && !errors.Is(err, block.ErrDamaged) {
			t.Fatalf("a cut at byte %d gives %v", at, err)
		}
	}
}

func TestMalformedRecordsAreRefused(t *testing.T) {
	data := make([]byte, block.Size)
	for name, write := range map[string]func(*Encoder) error{
		"no summary":          func(e *Encoder) error { return e.Blocks(100, data) },
		"a commit left out":   func(e *Encoder) error { return cmp.Or(e.Summary(summary(1)), e.Summary(summary(3))) },
		"a block of a header": func(e *Encoder) error { return cmp.Or(e.Summary(summary(1)), e.Blocks(0, data)) },
	} {
		var file bytes.Buffer
		e := NewEncoder(&file, Image)
		must(t, cmp.Or(write(e), e.End()))
		if _, err := decode(file.Bytes(), Image); !errors.Is(err, block.ErrDamaged) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// A crash leaves the open segment cut anywhere. The next writer keeps its whole records.
func TestAttachClosesATornSegment(t *testing.T) {
	whole, first := encode(t, Segment, 1, 2), len(encode(t, Segment, 1))
	for size, last := range map[int]int64{0: 0, first - 1: 0, first: 1, first + 5: 1, len(whole) - 1: 1, len(whole): 2} {
		dir := t.TempDir()
		writeSegment(t, dir)
		must(t, os.WriteFile(filepath.Join(dir, "000000000001.open"), whole[:size], 0o600))
		w, err := Attach(dir, uuid, "")
		must(t, err)
		if w.Last.Commit != last {
			t.Errorf("%d bytes end at commit %d, want %d", size, w.Last.Commit, last)
		}
		must(t, cmp.Or(w.Append(summary(last+1), blocksOf(last+1)), w.Close()))
		if got, err := readFolder(dir); err != nil || !slices.Equal(got.commits, []int64{1, 2, 3}[:last+1]) {
			t.Errorf("after %d bytes the journal has %v, %v", size, got.commits, err)
		}
	}
}

func TestDamageBeforeALaterCommitIsNotTakenForATear(t *testing.T) {
	dir := t.TempDir()
	writeSegment(t, dir)
	file := encode(t, Segment, 1, 2)
	file[1000] ^= 1
	must(t, os.WriteFile(filepath.Join(dir, "000000000001.open"), file, 0o600))
	if _, err := Attach(dir, uuid, ""); !errors.Is(err, block.ErrDamaged) {
		t.Errorf("got %v", err)
	}
	wantSegments(t, dir, "1.open")
}

func TestAJournalHasOneLibraryAndOneWriter(t *testing.T) {
	dir, store := t.TempDir(), t.TempDir()
	original, copied := filepath.Join(store, "L.libr"), filepath.Join(store, "COPY.libr")
	journaled := header.Header{UUID: uuid, Commit: 1, Journaled: 1}
	must(t, cmp.Or(os.WriteFile(original, journaled.Encode(), 0o600), os.WriteFile(copied, journaled.Encode(), 0o600)))
	refused := func(dir string, uuid [16]byte, library, want string) {
		t.Helper()
		if _, err := Attach(dir, uuid, library); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	w, err := Start(dir, uuid, original)
	must(t, err)
	refused(dir, uuid, original, "in use")
	must(t, w.Close())
	refused(dir, [16]byte{2}, original, "another library")
	refused(dir, uuid, copied, "of which this is a copy")
	refused(store, uuid, original, "is not the journal's folder")

	must(t, os.Remove(original))
	w, err = Attach(dir, uuid, copied)
	must(t, err)
	must(t, w.Close())
}

func TestAnOldSegmentIsClosedAtTheNextCommit(t *testing.T) {
	dir := t.TempDir()
	w, err := Start(dir, uuid, "")
	must(t, err)
	must(t, cmp.Or(w.Append(summary(1), blocksOf(1)), w.Append(summary(2), blocksOf(2))))
	w.opened = w.opened.Add(-segmentAge)
	must(t, w.Append(summary(3), blocksOf(3)))
	wantSegments(t, dir, "1-2.journal", "3.open")
	must(t, w.Close())
}

func TestAccumulateKeepsTheLastWriteOfEachBlock(t *testing.T) {
	dir := t.TempDir()
	writeSegment(t, dir, 1, 2)
	writeSegment(t, dir, 3, 4)
	before, err := readFolder(dir)
	must(t, err)
	merged, err := Accumulate(t.Context(), dir)
	must(t, err)
	if merged.Segments != 2 || merged.First.Commit != 1 || merged.Last.Commit != 4 || merged.After >= merged.Before {
		t.Errorf("got %+v", merged)
	}
	wantSegments(t, dir, "1-4.journal")
	after, err := readFolder(dir)
	must(t, err)
	if !slices.Equal(after.commits, before.commits) || !maps.Equal(after.blocks, before.blocks) || after.writes != 5 {
		t.Errorf("%+v became %+v", before, after)
	}
}

func TestAccumulateThatFailsLeavesTheSegments(t *testing.T) {
	dir := t.TempDir()
	writeSegment(t, dir, 1)
	writeSegment(t, dir, 2)
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Accumulate(interrupted, dir); !errors.Is(err, context.Canceled) {
		t.Errorf("interrupted: got %v", err)
	}
	writeSegment(t, dir, 4)
	if _, err := Accumulate(t.Context(), dir); err == nil || !strings.Contains(err.Error(), "from commit 2") {
		t.Errorf("across a gap: got %v", err)
	}
	wantSegments(t, dir, "1-1.journal", "2-2.journal", "4-4.journal")
}
