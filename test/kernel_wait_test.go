//go:build linux

package test

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/fusefs"
)

// TestStalledImportWorker is a mount whose import begins at one line of input, and
// lasts until the input ends.
func TestStalledImportWorker(t *testing.T) {
	if os.Getenv("LIBRFS_WORKER") != "stalled import" {
		return
	}
	w := &world{t: t}
	store, err := catalog.Open("store", catalog.Options{})
	w.must(err)
	server, err := fusefs.Mount(store, "mnt", fusefs.Options{})
	w.must(err)
	fmt.Fprintln(os.Stderr, "mounted")
	lib, err := store.Library("L")
	w.must(err)
	_, _ = fmt.Scanln()
	w.must(lib.Update(func(tx *core.Tx) error {
		fmt.Fprintln(os.Stderr, "importing")
		_, _ = io.Copy(io.Discard, os.Stdin)
		_, err := tx.Create(core.Root, "IMPORTED", core.Info{Mode: fs.ModeDir})
		return err
	}))
	w.must(server.Wait())
	w.must(store.Close())
}

func TestNoReaderWaitsForAnImport(t *testing.T) {
	needFUSE(t)
	w := newWorld(t)
	w.sh(`mkdir src; cd src; for n in $(seq 40); do echo $n > M$n; done; librfs import . L/S; librfs checkpoint L C`)
	worker := w.command(os.Args[0], "-test.run=TestStalledImportWorker")
	worker.Env = append(worker.Env, "LIBRFS_WORKER=stalled import")
	input, err := worker.StdinPipe()
	w.must(err)
	w.start(worker)
	w.sh(`echo closed > mnt/L/S/BEFORE`)
	fd := w.rawOpen("mnt/L/S/M5", unix.O_RDWR)
	pages := w.mapping(fd, 2)
	w.must(unix.Close(fd))
	w.sh(`sync mnt/L/S`)
	fmt.Fprintln(input)
	for !strings.Contains(w.server.log.String(), "importing") {
		time.Sleep(time.Millisecond)
	}
	// Nothing can be committed now, so this must have been before the import began.
	w.wantOutput(`mkdir copy; cp store/L.libr copy; librfs cat --store copy L/S/BEFORE`, "closed\n")
	w.sh(`timeout -s KILL 20 sync mnt/L/S`) // It has nothing to wait for.

	copy(pages, "m") // This save ends with no close.
	w.must(unix.Munmap(pages))
	w.fails(`timeout -s KILL 20 rmdir mnt/L`, "busy")

	writers := w.command("bash", "-ec", `cd mnt/L/S
		for change in 'echo new > NEW' 'mkdir DIR' 'rm M1' 'mv M2 MOVED' 'ln -s M3 LINK' 'ln M3 HARD' 'echo more >> M4'; do
			sh -c "$change" & pids+=($!)
		done
		for pid in ${pids[@]}; do wait $pid; done`)
	w.must(writers.Start())
	w.sh(`cd mnt/L/S; for n in $(seq 10 40); do
			sleep 0.02; timeout -s KILL 20 sh -ec "cat M$n .versions/M$n/1 ../.checkpoints/C/S/M$n; ls"
		done; test ! -e NEW`)
	w.must(input.Close())
	w.must(writers.Wait())
	w.wantOutput(`cd mnt/L/S; test -d DIR -a ! -e M1 -a -d ../IMPORTED; cat NEW MOVED LINK HARD M4 M5`, "new\n2\n3\n3\n4\nmore\nm\n")
}
