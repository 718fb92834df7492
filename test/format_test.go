//go:build linux

package test

import (
	"bytes"
	endian "encoding/binary"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// goldenWorld has the golden library in its store, and its image and journal.
func goldenWorld(t *testing.T) *world {
	w := newWorld(t)
	dir, err := filepath.Abs("../testdata/format1")
	w.must(err)
	w.must(os.CopyFS(w.dir, os.DirFS(dir)))
	w.sh(`gunzip -r .; mkdir store; mv GOLDEN.libr store`)
	return w
}

func (w *world) patch(name string, change func(file []byte)) []byte {
	file, err := os.ReadFile(w.path(name))
	w.must(err)
	change(file)
	w.must(os.WriteFile(w.path(name), file, 0o600))
	return file
}

func TestGoldenLibraryMounts(t *testing.T) {
	w := goldenWorld(t)
	w.mount("--read-only")
	w.wantOutput(`librfs check GOLDEN | cut -d: -f1; cd mnt/GOLDEN; cat VSE/TAX.A SRC/kinds/second; ls MANY | wc -l`,
		"GOLDEN is sound\nTAX      CSECT\n         END\ntwo names\n300\n")
	w.unmount()
}

// One copy of the header is enough: the others may be of the commit before.
func TestLaterFormatIsRefusedByName(t *testing.T) {
	for want, change := range map[string]func(header []byte){
		"format 3 needs a later release":           func(h []byte) { h[12] = 3 },
		`feature "ciphers" needs a later release`:  func(h []byte) { copy(h[16:], slices.Concat([]byte("\x07ciphers"), h[17:])) },
		`feature "\x1b[2Ja" needs a later release`: func(h []byte) { copy(h[16:], slices.Concat([]byte("\x05\x1b[2Ja"), h[17:])) },
	} {
		w := goldenWorld(t)
		before := w.patch("store/GOLDEN.libr", func(file []byte) {
			header := file[4096:][:512]
			change(header)
			endian.LittleEndian.PutUint32(header[8:], crc32.Checksum(header[12:], crc32.MakeTable(crc32.Castagnoli)))
		})
		for _, command := range []string{"ls GOLDEN", "cat GOLDEN/VSE/TAX.A", "check GOLDEN", "check --repair GOLDEN", "import image.txt GOLDEN/SRC"} {
			w.fails("librfs "+command, want)
		}
		w.mount()
		w.fails(`ls mnt/GOLDEN/SRC`, "ls:")
		w.fails(`librfs ls GOLDEN`, want)
		w.unmount()
		if after, err := os.ReadFile(w.path("store/GOLDEN.libr")); err != nil || !bytes.Equal(before, after) {
			t.Errorf("%s: the library was changed (%v)", want, err)
		}
	}
}

func TestRecoveryFromGoldenFiles(t *testing.T) {
	const command = `librfs recover NEW --image GOLDEN.image --journal journal`
	w := goldenWorld(t)
	segments, err := filepath.Glob(w.path("journal", "*.journal"))
	w.must(err)
	for _, name := range []string{"GOLDEN.image", "journal/" + filepath.Base(segments[0])} {
		w.patch(name, func(file []byte) { file[8] = 2 })
		w.fails(command, "format 2 needs a later release")
		w.wantOutput(`librfs ls`, "GOLDEN\n")
		w.patch(name, func(file []byte) { file[8] = 1 })
	}
	w.sh(command + `; librfs check NEW; diff <(librfs ls --json GOLDEN/SRC) <(librfs ls --json NEW/SRC)`)
}
