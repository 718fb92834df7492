package archive

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/mvstest"
	"github.com/librfs/librfs/tape"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// opened is an archive in memory, with the problems that it has told of.
type opened struct {
	fs.FS
	mu       sync.Mutex
	problems []*Problem
}

func (o *opened) said() (text string) {
	for _, p := range o.problems {
		text += p.Err.Error() + "\n"
	}
	return text
}

func tryOpen(t testing.TB, data []byte, opt Options) (*opened, error) {
	o := new(opened)
	opt.Found = func(p *Problem) {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.problems = append(o.problems, p)
	}
	opt.OpenFile = func(name string) (File, error) {
		return sectionFile{io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))), info{name: name}}, nil
	}
	a, err := Open(t.Context(), opt, "file")
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { must(t, a.Close()) })
	o.FS = a.FS
	return o, nil
}

func open(t testing.TB, data []byte, opt Options) *opened {
	t.Helper()
	o, err := tryOpen(t, data, opt)
	must(t, err)
	return o
}

func refused(t *testing.T, data []byte, want string) {
	t.Helper()
	if _, err := tryOpen(t, data, Options{}); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("want an error with %q, got %v", want, err)
	}
}

// contents returns the files that can be read.
func contents(fsys fs.FS) mvstest.Contents {
	all := mvstest.Contents{}
	_ = fs.WalkDir(fsys, ".", func(name string, _ fs.DirEntry, _ error) error {
		if data, err := fs.ReadFile(fsys, name); err == nil {
			all[name] = string(data)
		}
		return nil
	})
	return all
}

func wantNames(t *testing.T, fsys fs.FS, want ...string) {
	t.Helper()
	if got := slices.Sorted(maps.Keys(contents(fsys))); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func gzipped(data []byte) []byte {
	var file bytes.Buffer
	z := gzip.NewWriter(&file)
	_, _ = z.Write(data)
	_ = z.Close()
	return file.Bytes()
}

// zipped takes names and contents in turn.
func zipped(entries ...any) []byte {
	var file bytes.Buffer
	z := zip.NewWriter(&file)
	for pair := range slices.Chunk(entries, 2) {
		w, _ := z.Create(pair[0].(string))
		_, _ = w.Write(pair[1].([]byte))
	}
	_ = z.Close()
	return file.Bytes()
}

func library() mvstest.DataSet {
	d := mvstest.Library("A.LIB", mvstest.FB, 30, 0, 7)
	d.Members[0].Aliases = []string{"ALIAS"}
	return d
}

func TestEveryFormatInEveryPacking(t *testing.T) {
	d := library()
	disk := mvstest.NewDisk(d)
	for format, file := range map[string][]byte{
		"xmit": d.XMIT(), "tape": mvstest.Tape(d), "ckd": disk.CKD(), "cckd": disk.CCKD(binary.LittleEndian),
	} {
		if !Sniff(bytes.NewReader(file)) {
			t.Errorf("%s is not known by its start", format)
		}
		for packing, data := range map[string][]byte{
			"plain": file, "gzip": gzipped(file), "zip": zipped("x", file), "both": zipped("x", gzipped(file)),
		} {
			t.Run(format+" "+packing, func(t *testing.T) {
				raw := open(t, data, Options{View: Raw, Copy: packing == "zip"})
				if !maps.Equal(contents(raw.FS), mvstest.ContentsOf(d)) || raw.problems != nil {
					t.Errorf("the records differ: %s", raw.said())
				}
				must(t, fstest.TestFS(open(t, data, Options{}).FS, "A.LIB/M0", "A.LIB/ALIAS"))
			})
		}
	}
}

func TestVSEBackupInEveryPacking(t *testing.T) {
	var file bytes.Buffer
	w := tape.NewWriter(&file)
	must(t, errors.Join(
		w.BeginBackup(tape.BackupOptions{Kind: tape.Sublibraries}), w.BeginLibrary(tape.LibraryOptions{Name: "L"}),
		w.BeginSublibrary(tape.SublibraryOptions{Name: "S"}),
		w.WriteMember(tape.Header{Name: "M", Type: "A", Created: mvstest.Sent}, strings.NewReader("TEXT\n")), w.Close()))
	for _, data := range [][]byte{file.Bytes(), gzipped(file.Bytes()), zipped("x", file.Bytes())} {
		if got := contents(open(t, data, Options{}).FS); got["L/S/M.A"] != "TEXT\n" {
			t.Errorf("got %q", got)
		}
	}
	if _, err := tryOpen(t, library().XMIT(), Options{VSEOnly: true}); !errors.Is(err, tape.ErrNoBackup) {
		t.Errorf("an XMIT file in the place of a backup: %v", err)
	}
}

func TestZipOfSeveralArchives(t *testing.T) {
	file := mvstest.Library("L", mvstest.FB, 1).XMIT()
	o := open(t, zipped("a/x.xmi", file, "b/x.xmi", file, "../..", file, "READ\x1bME", []byte("text")), Options{})
	wantNames(t, o.FS, "_/L/M0", "x.xmi/L/M0", "x.xmi~2/L/M0")
	if said := o.said(); len(o.problems) != 1 || o.problems[0].Severity != Remark || strings.Contains(said, "\x1b") {
		t.Errorf("it said %q", said)
	}
}

func TestRepeatedAndBinaryNames(t *testing.T) {
	d := mvstest.Library("LIB", mvstest.FB, 1, 2, 3, 4)
	for i, name := range []string{"A", "A", "../X", "a\x00"} {
		d.Members[i].Name = name
	}
	o := open(t, mvstest.Tape(d, mvstest.Sequential("LIB", mvstest.FB, 1), mvstest.Sequential("", mvstest.FB, 1)), Options{})
	wantNames(t, o.FS, "FILE0003", "LIB/%4B%4B%61X", "LIB/%81%00", "LIB/A", "LIB/A~2", "LIB~2")
}

func TestOtherFilesAreToldApart(t *testing.T) {
	file := library().XMIT()
	for want, data := range map[string][]byte{
		"an empty file": nil, "to be text": []byte("hello\n"), "Git LFS": []byte("version https://git-lfs.github.com"),
		"web page": []byte("\n<!DOCTYPE html>"), "starts 00 01": {0, 1, 2}, "inside its gzip": gzipped([]byte("hello")),
		"none of them": zipped("x", []byte("hello")), "packed more than 3 times": gzipped(gzipped(gzipped(gzipped(file)))),
	} {
		refused(t, data, want)
	}
	damaged := gzipped(file)
	damaged[len(damaged)-6]++
	refused(t, damaged, "checksum")
}

func TestTextModeTransfers(t *testing.T) {
	d := mvstest.Library("LIB", mvstest.U)
	for i := range 20 {
		d.Members = append(d.Members, mvstest.Member{
			Name: string(rune('A' + i)), Records: []string{strings.Repeat("\x01", 9*i) + "\r\n\x02\n", strings.Repeat("\x01", 390),
				strings.Repeat("\x01", 390), strings.Repeat("\x01", 390), strings.Repeat("\x01", 390)},
		})
	}
	for _, file := range [][]byte{d.XMIT(), mvstest.Tape(d)} {
		var latin1, ascii []byte
		for _, b := range file {
			latin1 = append(latin1, string(rune(b))...)
			ascii = append(ascii, byte([]rune(dataset.Text([]byte{b}))[0]))
		}
		refused(t, ascii, "from EBCDIC to ASCII")
		refused(t, latin1, "to UTF-8")
		refused(t, bytes.ReplaceAll(file, []byte("\n"), []byte("\r\n")), "X'0D0A'")
		o := open(t, bytes.ReplaceAll(file, []byte("\r\n"), []byte("\n")), Options{})
		if !strings.Contains(o.said(), "text-mode transfer") {
			t.Errorf("with its carriage returns dropped: %s", o.said())
		}
	}
	cards := slices.Collect(slices.Chunk(library().XMIT(), 80))
	refused(t, bytes.Join(cards, []byte("\r\n")), "after every 80 bytes")
}

func TestCutFileGivesWholeMembersAndNamesTheRest(t *testing.T) {
	d := mvstest.Library("LIB", mvstest.FB, 500, 3000, 500)
	cut := func(data []byte) []byte { return data[:len(data)/2] }
	for _, data := range [][]byte{cut(d.XMIT()), cut(mvstest.Tape(d)), cut(gzipped(d.XMIT())), cut(zipped("x", d.XMIT()))} {
		o := open(t, data, Options{})
		wantNames(t, o.FS, "LIB/M0")
		for _, name := range []string{"LIB/M1", "LIB/M2"} {
			if _, err := fs.Stat(o.FS, name); !errors.Is(err, dataset.ErrCut) || !strings.Contains(o.said(), name+": lost") {
				t.Errorf("%s: %v, and it said\n%s", name, err, o.said())
			}
		}
	}
}

func TestFileThatChangesGivesNoWrongBytes(t *testing.T) {
	file := mvstest.Library("LIB", mvstest.FB, 5).XMIT()
	o := open(t, file, Options{})
	wantNames(t, o.FS, "LIB/M0")
	file[bytes.Index(file, dataset.EBCDIC("LINE 2"))]++
	if _, err := fs.ReadFile(o.FS, "LIB/M0"); !errors.Is(err, errChanged) {
		t.Errorf("got %v", err)
	}
}

func TestOpenCanBeInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	file := mvstest.Library("LIB", mvstest.FB, 5000).XMIT()
	_, err := Open(ctx, Options{
		Progress: func(done, _ int64) {
			if done > 100_000 {
				cancel()
			}
		},
		OpenFile: func(string) (File, error) {
			return sectionFile{io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file))), info{}}, nil
		},
	}, "file")
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestUnpackingIsBounded(t *testing.T) {
	file := gzipped(gzipped(append(library().XMIT(), make([]byte, 2*freeBytes)...)))
	if _, err := tryOpen(t, file, Options{}); !errors.Is(err, dataset.ErrLimit) {
		t.Errorf("%d bytes gave %v", len(file), err)
	}
}

// Whatever opens must give each file at the size that it states, or tell of a problem.
func FuzzOpen(f *testing.F) {
	d := mvstest.Library("L", mvstest.VB, 3, 0)
	for _, seed := range [][]byte{
		d.XMIT(), mvstest.Tape(d, mvstest.Sequential("S", mvstest.FB, 2)), mvstest.NewDisk(d).CKD(),
		gzipped(d.XMIT()), zipped("a", d.XMIT(), "b", d.XMIT()),
	} {
		f.Add(seed, uint8(Readable))
	}
	f.Fuzz(func(t *testing.T, data []byte, view uint8) {
		o, err := tryOpen(t, data, Options{View: View(view % 3), Zone: time.UTC})
		if err != nil {
			return
		}
		must(t, fs.WalkDir(o.FS, ".", func(name string, e fs.DirEntry, err error) error {
			if err != nil || e.IsDir() {
				return err
			}
			first, err := fs.ReadFile(o.FS, name)
			if err != nil {
				if len(o.problems) == 0 {
					t.Errorf("%s fails untold: %v", name, err)
				}
				return nil
			}
			second, err := fs.ReadFile(o.FS, name)
			if stat, _ := fs.Stat(o.FS, name); stat.Size() != int64(len(first)) || !bytes.Equal(first, second) {
				t.Errorf("%s has size %d, and gives %d bytes and then %d", name, stat.Size(), len(first), len(second))
			}
			return err
		}))
	})
}
