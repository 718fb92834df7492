package tree

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/librfs/librfs/core"
)

// snapshot describes all that a copy must keep of each file under top.
func snapshot(t *testing.T, top string) map[string]string {
	files := map[string]string{}
	must(t, filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == top {
			return err
		}
		stat, err := entry.Info()
		must(t, err)
		var data []byte
		if stat.Mode().IsRegular() {
			data, err = os.ReadFile(path)
			must(t, err)
		}
		target, _ := os.Readlink(path)
		attr := make([]byte, 100)
		n, _ := unix.Lgetxattr(path, "user.note", attr)
		files[path[len(top):]] = fmt.Sprintf("%v %v links=%d target=%q note=%q %x", stat.Mode(), stat.ModTime(),
			stat.Sys().(*syscall.Stat_t).Nlink, target, attr[:max(n, 0)], sha256.Sum256(data))
		return nil
	}))
	return files
}

// From a folder through a stream into a library, and out to another folder.
func TestATreeComesBackAsItWas(t *testing.T) {
	t.Chdir(t.TempDir())
	long := time.Date(1999, 12, 31, 23, 59, 59, 123456789, time.UTC)
	must(t, errors.Join(
		os.MkdirAll("from/folder/empty", 0o750),
		os.WriteFile("from/folder/TAX.A", []byte("RATE DC F'5'\n"), 0o640),
		os.WriteFile("from/odd \xff\n", nil, 0o755),
		os.WriteFile("from/sparse", []byte("start"), 0o600), os.Truncate("from/sparse", 8<<20),
		os.Link("from/folder/TAX.A", "from/second name"),
		os.Symlink("../nowhere", "from/link"),
		syscall.Mkfifo("from/pipe", 0o620),
		unix.Setxattr("from/folder/TAX.A", "user.note", []byte("of a file"), 0),
		unix.Setxattr("from/folder", "user.note", []byte("of a folder"), 0),
		os.Chtimes("from/folder/TAX.A", long, long), os.Chtimes("from/folder", long, long),
	))
	var stream bytes.Buffer
	encoder := NewEncoder(&stream)
	must(t, errors.Join(Scan("from", encoder), encoder.Close()))

	lib := newLibrary(t)
	must(t, lib.Update(func(tx *core.Tx) error {
		importer, err := NewImporter(tx, "S", core.Info{Mode: 0o755})
		must(t, err)
		must(t, Decode(&stream, importer))
		if importer.Members != 6 {
			t.Errorf("counted %d members", importer.Members)
		}
		member, err := tx.Resolve("S/sparse")
		must(t, err)
		return tx.SetAttr(member.ID, core.OwnAttrPrefix+"vse", []byte("F 80"))
	}))

	reader := Reader{FS: lib.FS(), Unreadable: func(name string, err error) { t.Error(name, err) }}
	for range 2 { // The second time, everything is there already.
		x, err := NewExporter("to")
		must(t, err)
		must(t, errors.Join(reader.Read("S", x), x.Close()))
		if got, want := snapshot(t, "to"), snapshot(t, "from"); !maps.Equal(got, want) {
			t.Errorf("got\n%q\nwant\n%q", got, want)
		}
	}
	var sparse syscall.Stat_t
	must(t, syscall.Stat("to/sparse", &sparse))
	if sparse.Blocks*512 > 1<<20 {
		t.Errorf("the hole was filled: %d sectors", sparse.Blocks)
	}
	if _, err := unix.Getxattr("to/sparse", core.OwnAttrPrefix+"vse", nil); !errors.Is(err, unix.ENODATA) {
		t.Errorf("an attribute of librfs's own was exported: %v", err)
	}
}
