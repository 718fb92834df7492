//go:build linux

package remote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/librfs/librfs/cmd/librfs/internal/host"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// testHost is this process's files, with standard streams in memory.
type testHost struct {
	host.Host
	caller      host.Caller
	input       io.Reader
	out, errOut bytes.Buffer
}

func newHost(t *testing.T) *testHost {
	return &testHost{Host: host.NewLocal(t.Context()), input: strings.NewReader("")}
}

func (h *testHost) Caller() host.Caller { return h.caller }
func (h *testHost) Stdin() io.Reader    { return h.input }
func (h *testHost) Stdout() io.Writer   { return &h.out }
func (h *testHost) Stderr() io.Writer   { return &h.errOut }

// serve starts a server on a new store. shutdown ends it, with the given result of closing.
func serve(t *testing.T, run Command) (store string, shutdown func(closing error) error) {
	return serveMount(t, fakeMount{}, run)
}

type fakeMount struct {
	inUse   bool
	syncErr error
}

func (fakeMount) Dir() string    { return "/mnt" }
func (fakeMount) Device() string { return "0:99" }
func (m fakeMount) InUse() bool  { return m.inUse }
func (m fakeMount) Sync() error  { return m.syncErr }

func serveMount(t *testing.T, mount Mount, run Command) (store string, shutdown func(closing error) error) {
	// The path is longer than the address of a socket can be.
	store = filepath.Join(t.TempDir(), strings.Repeat("s", 120))
	must(t, os.Mkdir(store, 0o700))
	server, err := Listen(store, mount, run)
	must(t, err)
	var once sync.Once
	shutdown = func(closing error) (err error) {
		once.Do(func() { err = server.Shutdown(func() error { return closing }) })
		return err
	}
	t.Cleanup(func() { must(t, shutdown(nil)) })
	return store, shutdown
}

func dial(t *testing.T, store string) *Client {
	t.Helper()
	client, err := Dial(store)
	must(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// inMount runs fn as a command in a server, with h as the client's host.
func inMount(t *testing.T, h host.Host, fn func(host.Host) error) {
	t.Helper()
	result := make(chan error, 1)
	store, _ := serve(t, func(_ context.Context, h host.Host, _ []string) int {
		result <- fn(h)
		return 0
	})
	_, err := dial(t, store).Run(t.Context(), h, []string{"command"})
	must(t, err)
	must(t, <-result)
}

func TestACommandHasItsCallersArgumentsAndStreams(t *testing.T) {
	store, _ := serve(t, func(_ context.Context, h host.Host, args []string) int {
		input, err := io.ReadAll(h.Stdin())
		_, writeErr := h.Stdout().Write(input)
		c := h.Caller()
		fmt.Fprintf(h.Stderr(), "%q in %s by %d: %v", args, c.Dir, c.UID, errors.Join(err, writeErr))
		return 8
	})
	h, input := newHost(t), strings.Repeat("0123456789", maxData/4)
	// The user is the one that the kernel reports, whatever the host says.
	h.input, h.caller = strings.NewReader(input), host.Caller{Dir: "/home", UID: uint32(os.Getuid() + 1)}
	status, err := dial(t, store).Run(t.Context(), h, []string{"cat", "a b"})
	if status != 8 || err != nil || h.out.String() != input {
		t.Errorf("got the status %d, %v, and %d of %d bytes", status, err, h.out.Len(), len(input))
	}
	if want := fmt.Sprintf(`["cat" "a b"] in /home by %d: <nil>`, os.Getuid()); h.errOut.String() != want {
		t.Errorf("got %q, want %q", &h.errOut, want)
	}
}

func TestFilesAreTheClients(t *testing.T) {
	t.Chdir(t.TempDir())
	data := bytes.Repeat([]byte("0123456789"), maxData/4)
	inMount(t, newHost(t), func(h host.Host) error {
		if _, err := h.OpenFile("missing", os.O_RDONLY); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("a missing file gives %v", err)
		}
		if _, err := h.Create("abandoned", 0o600, ""); err != nil {
			return err
		}
		file, err := h.Create("kept", 0o600, "")
		if err != nil {
			return err
		}
		if _, err := file.WriteAt(data, 0); err != nil {
			return err
		}
		got := make([]byte, len(data))
		n, err := file.ReadAt(got, 3)
		if !bytes.Equal(got[:n], data[3:]) || !errors.Is(err, io.EOF) {
			t.Errorf("read %d of %d bytes, %v", n, len(data)-3, err)
		}
		if end, err := file.Seek(-1, io.SeekEnd); end != int64(len(data)-1) {
			t.Errorf("the last byte is at %d, %v", end, err)
		}
		err = file.Truncate(4)
		if stat, err := file.Stat(); err != nil || stat.Size() != 4 {
			t.Errorf("after truncating: %+v, %v", stat, err)
		}
		return errors.Join(err, file.Sync(), file.Keep(), file.Close())
	})
	names, err := newHost(t).ReadDir(".")
	must(t, err)
	if got, _ := os.ReadFile("kept"); string(got) != "0123" || !slices.Equal(names, []string{"kept"}) {
		t.Errorf("the folder has %q, and the file %q", names, got)
	}
}

func TestATreeIsFetchedBeforeItIsScanned(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, errors.Join(os.MkdirAll("from/inner", 0o755), os.WriteFile("from/inner/A", []byte("text"), 0o644)))
	inMount(t, newHost(t), func(h host.Host) error {
		source, err := h.ReadTree("from", func(int) error { return nil })
		if err != nil {
			return err
		}
		defer source.Close()
		sink, err := h.WriteTree("to")
		if err != nil {
			return err
		}
		return errors.Join(os.RemoveAll("from"), source.Scan(sink), sink.Close())
	})
	if got, err := os.ReadFile("to/inner/A"); string(got) != "text" {
		t.Errorf("got %q, %v", got, err)
	}
}

// untilEnded returns a command that runs until its context ends, and signals of both ends.
func untilEnded() (command Command, started, ended chan struct{}) {
	started, ended = make(chan struct{}), make(chan struct{})
	return func(ctx context.Context, h host.Host, _ []string) int {
		defer close(ended)
		close(started)
		<-ctx.Done()
		fmt.Fprint(h.Stderr(), "undone")
		return 1
	}, started, ended
}

func TestAnInterruptedCommandHasTheLastWord(t *testing.T) {
	command, started, _ := untilEnded()
	store, _ := serve(t, command)
	ctx, interrupt := context.WithCancel(t.Context())
	go func() {
		<-started
		interrupt()
	}()
	h := newHost(t)
	if status, err := dial(t, store).Run(ctx, h, []string{"x"}); status != 1 || h.errOut.String() != "undone" {
		t.Errorf("got the status %d, %v, and %q", status, err, &h.errOut)
	}
}

func TestACommandEndsWithItsClient(t *testing.T) {
	command, started, ended := untilEnded()
	store, _ := serve(t, command)
	client := dial(t, store)
	go func() {
		<-started
		_ = client.Close()
	}()
	if _, err := client.Run(t.Context(), newHost(t), []string{"x"}); err == nil {
		t.Error("a closed client got a status")
	}
	<-ended // If the command went on, the test would time out here.
}

func TestShutdownTellsAWaiterHowClosingWent(t *testing.T) {
	for _, closing := range []error{nil, fmt.Errorf("closing: %w", fs.ErrPermission)} {
		store, shutdown := serve(t, nil)
		wait, err := dial(t, store).Expect()
		must(t, err)
		if err := shutdown(closing); !errors.Is(err, closing) {
			t.Errorf("Shutdown returned %v, want %v", err, closing)
		}
		if _, err := wait(); fmt.Sprint(err) != fmt.Sprint(closing) || !errors.Is(err, errors.Unwrap(closing)) {
			t.Errorf("the waiter got %v, want %v", err, closing)
		}
		if _, err := Dial(store); !errors.Is(err, ErrNoMount) {
			t.Errorf("after the end, dialling gives %v", err)
		}
	}
}

func TestAWaiterHearsOfAMountThatGoesOn(t *testing.T) {
	store, _ := serveMount(t, fakeMount{inUse: true, syncErr: fs.ErrPermission}, nil)
	wait, err := dial(t, store).Expect()
	must(t, err)
	if goesOn, err := wait(); !goesOn || !errors.Is(err, fs.ErrPermission) {
		t.Errorf("the waiter got %t and %v", goesOn, err)
	}
}

func TestAnotherUsersMountGetsOnlyTheFilesOnTheCommandLine(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, errors.Join(os.MkdirAll("src/inner", 0o755), os.Mkdir("srcs", 0o755), os.Mkdir("tapes", 0o755)))
	f := newFiles(newHost(t))
	f.only = []string{"import", "src", "--tape=SYS005=tapes", ""}
	for name, allowed := range map[string]bool{
		"src": true, "src/inner": true, "tapes": true, "srcs": false, "src/../srcs": false, ".": false,
	} {
		err := f.do(call{Op: opReadDir, Name: name}).Err.err()
		if allowed && err != nil || !allowed && !errors.Is(err, fs.ErrPermission) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestCallsThatFitNoHandleAreRefused(t *testing.T) {
	f := newFiles(newHost(t))
	for _, c := range []call{
		{Op: opRead, Handle: -1}, {Op: opRead, Handle: 3}, {Op: opRead, Handle: stdout},
		{Op: opWrite, Handle: stdin}, {Op: opClose, Handle: stderr}, {Op: opTruncate, Handle: stdout},
	} {
		if f.do(c).Err == nil {
			t.Errorf("%+v was accepted", c)
		}
	}
}
