//go:build linux

// Package model tests a librfs binary through a real mount. It makes random system calls from several
// processes, mixes in commands, a full library and kills, and compares every result with a plain model.
//
//	model_test.go      the model: a tree of nodes, and who may do what in it
//	promises_test.go   what docs/safety.md lets a command see, or a crash leave
//	actor_test.go      the processes that make the system calls
//	server_test.go     the process of the mount, and commands
//	script_test.go     scripts, and how one that fails is shrunk
//	run_test.go        one script's run: its state, choices and verdicts
//	ops*_test.go       the operations; ops_test.go lists them
//
// A failure prints the calls that led to it, and then those of the shortest script that rapid finds.
package model

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"testing"
)

var (
	binary     = flag.String("binary", "", "test this librfs, instead of one built from the tree")
	operations = flag.Int("operations", 10_000, "run scripts until this many operations are done")
	firstSeed  = flag.Uint64("seed", 1, "the seed of the first script; each further one takes the next")
	without    = flag.String("without", "", "leave out the operations of these names, with commas between")
	shrinks    = flag.Bool("shrink", true, "shrink a script that fails")
	traceLines = flag.Int("calls", 60, "how many of the last calls a failure shows")
)

func TestMain(m *testing.M) {
	// The test and its actors take turns, so a second thread would only add wake-ups.
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(400)
	if uid := os.Getenv(actorVariable); uid != "" {
		act(uid, os.Args[1])
		return
	}
	// Under nohup the mount would inherit that SIGHUP is ignored. It does not inherit a handler.
	if signal.Ignored(syscall.SIGHUP) {
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	}
	os.Exit(m.Run())
}

func TestMountAgreesWithModel(t *testing.T) {
	prepare(t)
	actors, ops, total, seed := newCast(t), chosenOperations(t), tally{}, *firstSeed
	for ; total[anyOperation] < *operations; seed++ {
		try := func(script []int) *failure { return newRun(actors, seed, total).try(ops, script) }
		if f := try(wholeScript()); f != nil {
			t.Errorf("-seed %d -operations 1 fails:\n%s", seed, f.report)
			if *shrinks {
				setFlag(t, "rapid.seed", fmt.Sprint(seed))
				f = shrink(t, f, try)
				t.Logf("Shrunk to %d steps:\n%s", len(f.steps), f.report)
			}
			return
		}
	}
	t.Logf("%d scripts passed: %s", seed-*firstSeed, total)
}

func prepare(t *testing.T) {
	_, err := os.Stat("/dev/fuse")
	if err != nil || os.Getuid() != 0 {
		if os.Getenv("CI") != "" {
			t.Fatal("needs root and FUSE")
		}
		t.Skip("needs root and FUSE")
	}
	if *binary == "" {
		*binary = filepath.Join(t.TempDir(), "librfs")
		build := exec.Command("go", "build", "-o", *binary, "../../cmd/librfs")
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
		if out, err := build.CombinedOutput(); err != nil {
			t.Fatalf("building librfs: %v\n%s", err, out)
		}
	}
}

func setFlag(t *testing.T, name, value string) {
	if err := flag.Set(name, value); err != nil {
		t.Fatal(err)
	}
}

func chosenOperations(t *testing.T) []operation {
	ops := slices.Clone(allOperations)
	for name := range strings.FieldsFuncSeq(*without, func(c rune) bool { return c == ',' }) {
		i := slices.IndexFunc(ops, func(op operation) bool { return op.name == name })
		if i < 0 {
			t.Fatalf("-without: no operation is called %q; ops_test.go lists them", name)
		}
		ops[i].weight = 0
	}
	return ops
}

// tally counts what the scripts have done.
type tally map[string]int

const (
	anyOperation = "operations"
	anyCall      = "calls"
	anyCommand   = "commands"
	anyNoSpace   = "refusals by the full library"
	anyEnding    = "kills and unmounts"
)

func (t tally) String() string {
	var parts []string
	for _, kind := range []string{anyOperation, anyCall, anyCommand, anyNoSpace, anyEnding} {
		parts = append(parts, fmt.Sprintf("%d %s", t[kind], kind))
	}
	parts = append(parts, "by operation:")
	for _, op := range allOperations {
		parts = append(parts, fmt.Sprintf("%s %d", op.name, t[op.name]))
	}
	return strings.Replace(strings.Join(parts, ", "), ", by operation:,", "\n", 1)
}
