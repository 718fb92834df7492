//go:build unix

package host

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantFile(t *testing.T, name, want string) {
	t.Helper()
	if got, err := os.ReadFile(name); string(got) != want || err != nil {
		t.Errorf("%s has %q, %v; want %q", name, got, err, want)
	}
}

func wantNames(t *testing.T, want ...string) {
	t.Helper()
	if got, err := new(Local).ReadDir("."); !slices.Equal(got, want) || err != nil {
		t.Errorf("the folder has %q, %v; want %q", got, err, want)
	}
}

func create(t *testing.T, name, text string) NewFile {
	t.Helper()
	file, err := new(Local).Create(name, 0o666, "")
	must(t, err)
	_, err = io.WriteString(file, text)
	must(t, err)
	return file
}

func TestANewFileAppearsOnlyWhenKept(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("out", []byte("old"), 0o600))
	must(t, create(t, "out", "abandoned").Close())
	wantNames(t, "out")

	file := create(t, "out", "new")
	wantFile(t, "out", "old")
	must(t, errors.Join(file.Keep(), file.Close()))
	wantFile(t, "out", "new")
	wantNames(t, "out")
	stat, err := os.Stat("out")
	must(t, err)
	if stat.Mode() != 0o600 {
		t.Errorf("a private file got the mode %v", stat.Mode())
	}
}

func TestCreateWritesThroughALink(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, errors.Join(os.WriteFile("target", nil, 0o600), os.Symlink("target", "link")))
	file := create(t, "link", "new")
	must(t, errors.Join(file.Keep(), file.Close()))
	wantFile(t, "target", "new")
}

func TestCreateWritesIntoAPipe(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, syscall.Mkfifo("pipe", 0o600))
	reader, err := os.OpenFile("pipe", os.O_RDONLY|syscall.O_NONBLOCK, 0)
	must(t, err)
	defer reader.Close()
	file := create(t, "pipe", "text")
	must(t, errors.Join(file.Keep(), file.Close()))
	if got, err := io.ReadAll(reader); string(got) != "text" {
		t.Errorf("the pipe gave %q, %v", got, err)
	}
}

func TestCreateSparesLibrariesAndJournals(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.Symlink("file", "link"))
	for mark, spared := range map[string]bool{"\x89LIBRFS\n": true, "\x89LIBRFSJ": true, "\x89LIBRFSI": false} {
		must(t, os.WriteFile("file", []byte(mark+"more"), 0o600))
		for _, name := range []string{"file", "link"} {
			file, err := new(Local).Create(name, 0o666, "")
			if refused := err != nil; refused != spared {
				t.Errorf("%s, which starts with %q: got %v", name, mark, err)
			}
			if err == nil {
				must(t, file.Close())
			}
		}
	}
}

func TestCreateNamesTheFileAndNotItsTemporary(t *testing.T) {
	name := filepath.Join(t.TempDir(), "missing", "out")
	_, err := new(Local).Create(name, 0o666, "")
	pathErr, ok := errors.AsType[*fs.PathError](err)
	if !ok || pathErr.Path != name || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestAWaitingReadEndsWithItsContext(t *testing.T) {
	r, w := io.Pipe()
	defer w.Close()
	ctx, cancel := context.WithCancel(t.Context())
	input := interruptible{ctx, r}
	go func() { _, _ = io.WriteString(w, "typed") }()
	got := make([]byte, 10)
	if n, err := input.Read(got); string(got[:n]) != "typed" || err != nil {
		t.Errorf("read %q, %v", got[:n], err)
	}
	input.r = readerFunc(func(p []byte) (int, error) {
		cancel()
		return r.Read(p) // Nothing more is typed.
	})
	if _, err := input.Read(got); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestTheCallerIsThisProcess(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("TZ", ":Asia/Tokyo")
	defer syscall.Umask(syscall.Umask(0o027))
	c := NewLocal(t.Context()).Caller()
	if c.Dir != dir || c.Zone != "Asia/Tokyo" || c.Umask != 0o027 || int(c.UID) != os.Getuid() {
		t.Errorf("got %+v", c)
	}
	if mask := syscall.Umask(0o027); mask != 0o027 {
		t.Errorf("reading the umask left it at %03o", mask)
	}
}
