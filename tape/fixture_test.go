package tape_test

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"

	"github.com/librfs/librfs/tape"
)

// The fixtures here are laid out from the format's description and share no
// code with the package, so that a misreading in one shows against the other.

// A reel is a tape's blocks. A nil block is a tapemark.
type reel [][]byte

var mark []byte

func ebcdic(format string, args ...any) []byte {
	return must(charmap.CodePage1047.NewEncoder().Bytes(fmt.Appendf(nil, format, args...)))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func u16(n int) []byte   { return binary.BigEndian.AppendUint16(nil, uint16(n)) }
func u32(n int) []byte   { return binary.BigEndian.AppendUint32(nil, uint32(n)) }
func zeros(n int) []byte { return make([]byte, n) }

func item(tag string, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return slices.Concat(u16(6+len(body)), ebcdic("%s", tag), body)
}

func block(tag string, sequence int, items ...[]byte) []byte {
	body := slices.Concat(items...)
	return slices.Concat(u16(16+len(body)), zeros(2), u32(sequence), ebcdic("%-4s", tag), zeros(4), body)
}

func idBlock(id string) []byte {
	return slices.Concat(u16(48), u16(1), u32(1), ebcdic("BFID%-16s", id), u32(8), u32(1), zeros(12))
}

func card(text string) []byte { return ebcdic("%-80s", text) }

var stamp = append(ebcdic("990102"), 0x00, 0x30, 0x40, 0x5C) // 1999-01-02 03:04:05

// memberItem is the header of LIB.SUB.name.typ.
func memberItem(name, typ string, flags, storage byte, records, length int, fields ...[]byte) []byte {
	return item("MHDR", zeros(2), ebcdic("LIB    \x00SUB     %-8s%-8s", name, typ), u16(0x20), zeros(2), u16(0x68), zeros(2),
		[]byte{flags, storage}, u16(1), u32(records), u32(length), zeros(2), stamp, ebcdic("%10s", ""), zeros(22),
		slices.Concat(fields...))
}

func textItem(name string, records int) []byte { return memberItem(name, "A", 0x08, 0x40, records, 80) }

// dataItem holds cards of up to 5 characters.
func dataItem(lines ...string) []byte {
	var body []byte
	for _, line := range lines {
		body = slices.Concat(body, u16(11), []byte{0x50}, ebcdic("%-5s", line), bytes.Repeat([]byte{0x0F}, 5))
	}
	return item("MDAT", body)
}

var endItem = item("DHDR", bytes.Repeat([]byte{0xFF}, 6))

// backup is an unlabelled backup with one DATA block for each argument.
func backup(id, kind string, blocks ...[]byte) reel {
	r := reel{mark, idBlock(id), mark, block("FHDR", 1, item(kind, zeros(6)))}
	for i, items := range append(blocks, item("EOBF")) {
		r = append(r, block("DATA", i+2, items))
	}
	return append(r, block("DRID", 0, zeros(2)), block("DRID", 0, zeros(2)), mark)
}

var trailer = reel{mark, block("EOB", 1, zeros(2)), mark, mark}

// sample has the DATA blocks 2 to 6 at indexes 4 to 8. TWO.A spans three.
func sample(id string) reel {
	return backup(id, "MEMB",
		slices.Concat(textItem("ONE", 1), dataItem("one"), textItem("TWO", 3), dataItem("t")),
		dataItem("w"),
		slices.Concat(dataItem("o"), textItem("THREE", 1), dataItem("three")),
		slices.Concat(textItem("FOUR", 1), dataItem("four"), endItem))
}

var sampleFiles = map[string]string{
	"LIB/SUB/ONE.A": "one\n", "LIB/SUB/TWO.A": "t\nw\no\n", "LIB/SUB/THREE.A": "three\n", "LIB/SUB/FOUR.A": "four\n",
}

func (r reel) aws() []byte { return r.container(65535, false) }

func (r reel) container(chunkSize int, compress bool) []byte {
	var out []byte
	previous := 0
	chunk := func(data []byte, flags byte) {
		out = append(out, byte(len(data)), byte(len(data)>>8), byte(previous), byte(previous>>8), flags, 0)
		out, previous = append(out, data...), len(data)
	}
	for _, b := range r {
		if b == nil {
			chunk(nil, 0x40)
			continue
		}
		var method byte
		if compress {
			var packed bytes.Buffer
			z := zlib.NewWriter(&packed)
			must(z.Write(b))
			must(0, z.Close())
			b, method = packed.Bytes(), 1
		}
		for flags := byte(0x80); len(b) > 0; flags = 0 {
			n := min(len(b), chunkSize)
			if n == len(b) {
				flags |= 0x20
			}
			chunk(b[:n], flags|method)
			b = b[n:]
		}
	}
	return out
}

func gzipped(data []byte) []byte {
	var out bytes.Buffer
	z := gzip.NewWriter(&out)
	must(z.Write(data))
	must(0, z.Close())
	return out.Bytes()
}

func zipped(entries map[string][]byte) []byte {
	var out bytes.Buffer
	z := zip.NewWriter(&out)
	for name, data := range entries {
		must(must(z.Create(name)).Write(data))
	}
	must(0, z.Close())
	return out.Bytes()
}

func save(t testing.TB, volumes ...[]byte) (names []string) {
	dir := t.TempDir()
	for i, data := range volumes {
		names = append(names, filepath.Join(dir, fmt.Sprint("V", i+1)))
		must(0, os.WriteFile(names[i], data, 0o644))
	}
	return names
}

func open(t testing.TB, opt tape.Options, names ...string) *tape.Tape {
	t.Helper()
	tp, err := tape.Open(t.Context(), opt, names...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = tp.Close() })
	return tp
}

func load(t testing.TB, volumes ...[]byte) *tape.Tape {
	t.Helper()
	return open(t, tape.Options{}, save(t, volumes...)...)
}

// contents reads every member, and checks its size.
func contents(t testing.TB, tp *tape.Tape) map[string]string {
	t.Helper()
	files := map[string]string{}
	err := fs.WalkDir(tp, ".", func(name string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := fs.ReadFile(tp, name)
		if size := must(d.Info()).Size(); size != int64(len(data)) {
			t.Errorf("%s has %d bytes and a size of %d", name, len(data), size)
		}
		files[name] = string(data)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func member(tp *tape.Tape, name string) *tape.Member { return must(tp.Stat(name)).(*tape.Member) }

func wantError(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v\nwant one with %q", err, text)
	}
}

func need(t testing.TB, what string, err error) {
	t.Helper()
	if err != nil && os.Getenv("CI") == "true" {
		t.Fatalf("needs %s: %v", what, err)
	} else if err != nil {
		t.Skipf("needs %s: %v", what, err)
	}
}

func hercules(t testing.TB, tool string, args ...string) string {
	t.Helper()
	_, err := exec.LookPath(tool)
	need(t, "the hercules package", err)
	out, err := exec.Command(tool, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", tool, err, out)
	}
	return string(out)
}
