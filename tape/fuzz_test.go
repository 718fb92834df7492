package tape_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/librfs/librfs/tape"
)

// checkTape requires that whatever opens can be read whole, under safe names,
// and that each member is either written again or refused as unfit.
func checkTape(t *testing.T, name string, data []byte) {
	must(0, os.WriteFile(name, data, 0o644))
	tp, err := tape.Open(t.Context(), tape.Options{Raw: len(data)%2 == 0}, name)
	if err != nil {
		return
	}
	defer tp.Close()
	w := begin(tape.NewWriter(io.Discard), tape.BackupOptions{Kind: tape.Members})
	for path, content := range contents(t, tp) {
		if !filepath.IsLocal(path) {
			t.Errorf("the name %q is not local", path)
		}
		err := w.WriteMember(must(member(tp, path).Header()), bytes.NewReader([]byte(content)))
		if _, unfit := errors.AsType[*tape.UnfitError](err); err != nil && !unfit {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func FuzzTape(f *testing.F) {
	r := slices.Concat(reel{card("VOL1A"), card("HDR1A"), mark}, sample("A"), sample("B"), trailer)
	f.Add(r.aws())
	f.Add(r.container(40, true))
	f.Add(gzipped(r.aws()))
	f.Add(zipped(map[string][]byte{"A": r.aws()}))
	f.Add(write(tape.BackupOptions{Kind: tape.Libraries}, tape.Header{Name: "A", Type: "PHASE", LockID: "A"}, "code"))
	name := filepath.Join(f.TempDir(), "T")
	f.Fuzz(func(t *testing.T, data []byte) { checkTape(t, name, data) })
}

// FuzzItems keeps the container and the blocks sound, to reach what is in them.
func FuzzItems(f *testing.F) {
	f.Add(slices.Concat(textItem("A", 2), dataItem("a")), slices.Concat(dataItem("b"), endItem))
	f.Add(memberItem("A", "PHASE", 0x04, 0x80, 1, 2, u16(32), zeros(2), ebcdic("INL2A"), zeros(23)), item("MDAT", zeros(2)))
	f.Add(item("LHDR", zeros(210)), slices.Concat(item("SHDR", zeros(66)), memberItem("A", "A", 0x02, 0, 1, 1), item("MDAT", u16(1), zeros(1))))
	name := filepath.Join(f.TempDir(), "T")
	f.Fuzz(func(t *testing.T, first, second []byte) { checkTape(t, name, backup("", "MEMB", first, second).aws()) })
}
