//go:build linux

// Command bench measures librfs. It needs root, and Debian's fuse3, gocryptfs,
// fuse2fs, rsync, git and sqlite3.
//
//	go run ./scripts/bench race  [-runs N] [-heavy] [SYSTEM...]   work beside the peers
//	go run ./scripts/bench scale [-runs N] [-members N]  cost and memory as a library grows
//	go run ./scripts/bench replica [-runs N]             what a replica in Ceph adds to writes
//
// A SYSTEM is gocryptfs, fuse2fs, ext4, librfs, no-versions (librfs with moments alone),
// no-history (with neither), or floor (a file system that does nothing, on librfs's binding).
// Every figure is the median of the runs.
package main

import (
	"cmp"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"text/tabwriter"
	"time"
)

// failure is what must panics with, so that deferred calls unmount on the way out.
type failure struct{ error }

func must(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func main() {
	log.SetFlags(0)
	if len(os.Args) < 2 || !slices.Contains([]string{"race", "scale", "replica"}, os.Args[1]) {
		log.Fatal("usage: bench race|scale|replica [FLAG...]")
	}
	if err := run(os.Args[1], os.Args[2:]); err != nil {
		log.Fatal(err)
	}
}

func run(mode string, args []string) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case failure:
			err = r
		default:
			panic(r)
		}
	}()
	flags := flag.NewFlagSet(mode, flag.ExitOnError)
	runs := flags.Int("runs", 3, "how often to measure")
	heavy := flags.Bool("heavy", false, "race on trees, parallel clients, a database and random I/O")
	members := flags.Int("members", 1_000_000, "the larger size; the smaller is a tenth")
	must(flags.Parse(args))
	scratch, err := os.MkdirTemp("", "librfs-bench-")
	must(err)
	defer os.RemoveAll(scratch)
	sh("CGO_ENABLED=0 go build -o %s github.com/librfs/librfs/{cmd/librfs,fusefs/internal/floor}", scratch)
	must(os.Setenv("PATH", scratch+":"+os.Getenv("PATH")))
	must(os.Setenv("LIBRFS_STORE", filepath.Join(scratch, "store")))
	cephScript, err := filepath.Abs("scripts/ceph.sh")
	must(err)
	must(os.Chdir(scratch))
	if mode == "scale" {
		scale(*runs, *members)
	} else if mode == "replica" {
		replicaCost(*runs, cephScript)
	} else if flags.NArg() > 0 {
		race(*runs, *heavy, flags.Args())
	} else {
		race(*runs, *heavy, []string{"gocryptfs", "librfs", "no-history", "floor", "ext4"})
	}
	return nil
}

// sh runs a shell command and returns it, finished.
func sh(format string, args ...any) *exec.Cmd {
	cmd := exec.Command("bash", "-ec", fmt.Sprintf(format, args...))
	cmd.Stderr = os.Stderr
	if err := cmd.Run(); err != nil {
		must(fmt.Errorf("%s: %w", cmd.Args[2], err))
	}
	return cmd
}

func seconds(work func()) float64 {
	start := time.Now()
	work()
	return time.Since(start).Seconds()
}

// table gathers figures by row and column, in the order that they first come.
type table struct {
	rows, columns []string
	figures       map[[2]string][]float64
}

func (t *table) add(row, column string, figure float64) {
	if !slices.Contains(t.rows, row) {
		t.rows = append(t.rows, row)
	}
	if !slices.Contains(t.columns, column) {
		t.columns = append(t.columns, column)
	}
	if t.figures == nil {
		t.figures = map[[2]string][]float64{}
	}
	t.figures[[2]string{row, column}] = append(t.figures[[2]string{row, column}], figure)
}

func median(figures []float64) float64 {
	if len(figures) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(figures))[len(figures)/2]
}

// print shows each median with its ratio to the first of its row.
func (t *table) print() {
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, column := range t.columns {
		fmt.Fprintf(w, "\t%s", column)
	}
	for _, row := range t.rows {
		fmt.Fprintf(w, "\n%s", row)
		var first float64
		for _, column := range t.columns {
			figure := median(t.figures[[2]string{row, column}])
			fmt.Fprint(w, "\t")
			if figure != 0 {
				fmt.Fprintf(w, "%.4g", figure)
			}
			if figure != 0 && first != 0 {
				fmt.Fprintf(w, " (%.2f)", figure/first)
			}
			first = cmp.Or(first, figure)
		}
	}
	fmt.Fprint(w, "\n\n")
	must(w.Flush())
}
