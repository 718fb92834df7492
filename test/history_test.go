//go:build linux

package test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/core"
)

func (w *world) stats(library string) (stats core.Stats) {
	w.t.Helper()
	w.must(json.Unmarshal([]byte(w.sh("librfs stats --json "+library)), &stats))
	return stats
}

// await waits until a process has written want.
func (w *world) await(output *lockedBuffer, want string) {
	w.t.Helper()
	for limit := time.Now().Add(30 * time.Second); !strings.Contains(output.String(), want); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(limit) {
			w.t.Fatalf("want %q in\n%s", want, output)
		}
	}
}

func sourceLine(rng *rand.Rand) string {
	return fmt.Sprintf("L%07d MVC   F%07d,F%07d     %016X\n", rng.IntN(1e7), rng.IntN(1e7), rng.IntN(1e7), rng.Uint64())
}

func TestHundredEditsAreCheapAndExact(t *testing.T) {
	needTools(t, "patch")
	w := mounted(t)
	w.sh(`librfs set L keep=200; mkdir want`)
	before := w.stats("L").UsedBytes
	rng := rand.New(rand.NewPCG(1, 1))
	lines := make([]string, 100<<10/len(sourceLine(rng))+1)
	for i := range lines {
		lines[i] = sourceLine(rng)
	}
	for version := 1; version <= 101; version++ {
		lines[rng.IntN(len(lines))] = sourceLine(rng)
		w.must(os.WriteFile(w.path("want", fmt.Sprint(version)), []byte(strings.Join(lines, "")), 0o644))
	}
	w.sh(`for v in $(seq 101); do cat want/$v > mnt/L/S/BIG.A; sync mnt/L/S/BIG.A; done`)
	w.remount()
	stats := w.stats("L")
	cost := stats.UsedBytes - stats.MomentBytes - before
	t.Logf("101 versions take %d KiB, and the moments %d KiB", cost>>10, stats.MomentBytes>>10)
	if cost >= 300<<10 {
		t.Error("want under 300 KiB")
	}
	w.sh(`diff -r want mnt/L/S/.versions/BIG.A; librfs check L
		for v in 1 50 100; do librfs diff L/S/BIG.A $v | patch -sF0 -o patched want/$v; cmp patched want/101; done`)
}

func TestWriteControlOnTheMount(t *testing.T) {
	needRoot(t)
	w := mounted(t, "--allow-other")
	w.sh(`chmod 755 . mnt/L; chmod 777 mnt/L/S; echo old > mnt/L/S/T.A; chmod 666 mnt/L/S/T.A; librfs set L write-control=on`)
	refused := func(uid int) {
		t.Helper()
		before := w.sh(`cat mnt/L/S/T.A`)
		for _, script := range []string{"echo x > T.A", "echo x >> T.A", "truncate -s 0 T.A", "sed -i s/./x/ T.A", "rm -f T.A", "mv T.A T.A~", "mv T.A U.A"} {
			if out, status := w.try(as(uid) + `bash -ec 'cd mnt/L/S; ` + script + `'`); status == 0 {
				t.Fatalf("user %d could run %s: %s", uid, script, out)
			}
			w.wantOutput(`cat mnt/L/S/T.A`, before)
		}
	}
	refused(1)
	w.sh(`librfs checkout L/S/T.A --user 1`)
	w.remount("--allow-other")
	refused(2)
	refused(0)
	w.sh(as(1) + `bash -ec 'cd mnt/L/S; echo mine > T.A; sed -i s/mine/ours/ T.A; mv T.A T.A~; echo last > T.A; rm T.A~'`)
	w.fails(`librfs checkin L/S/T.A`, "holds it")
	w.sh(`librfs checkin L/S/T.A --user 1`)
	refused(1)
	w.wantOutput(`librfs log --json L/S/T.A | grep -c '"uid": 1,'`, "3\n")
}

func TestOutputOnATerminal(t *testing.T) {
	w := newWorld(t)
	w.sh(`printf 'a\033[2J\n' > A; librfs import A L/S`)
	_, screen := w.terminal("env", "TERM=xterm", "NO_COLOR=", "librfs", "diff", "L/S/A")
	w.await(screen, "\x1b[32m+a\\x1b[2J\x1b[0m")
	_, screen = w.terminal("librfs", "image", "L", "-")
	w.await(screen, "not for a terminal")
}

func TestDestroyTellsOfAReader(t *testing.T) {
	w := mounted(t)
	w.sh(`head -c 2M /dev/urandom > first; cp first mnt/L/S/KEY; sync mnt/L/S/KEY
		librfs cat L/S/KEY | {
			dd bs=1 count=1 status=none; echo none > mnt/L/S/KEY
			librfs purge L/S/KEY --destroy > said; cat
		} | cmp - first
		grep 'a reader' said`)
	if out := w.sh(`librfs purge L/S/KEY --destroy`); strings.Contains(out, "a reader") {
		t.Errorf("the reader has finished, yet purge says\n%s", out)
	}
}
