//go:build linux

package test

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// mountedAndNot runs fn in a new world twice: with no mount, and beside one.
func mountedAndNot(t *testing.T, fn func(*testing.T, *world)) {
	t.Run("unmounted", func(t *testing.T) { fn(t, newWorld(t)) })
	t.Run("mounted", func(t *testing.T) {
		w := newWorld(t)
		w.mount()
		fn(t, w)
		w.unmount()
	})
}

func TestLibrCommands(t *testing.T) {
	needTools(t, "iconv")
	t.Run("unmounted", func(t *testing.T) { runScripts(t, "testdata/libr", false) })
	t.Run("mounted", func(t *testing.T) {
		needFUSE(t)
		runScripts(t, "testdata/libr", true)
	})
}

func TestLibrOnTheMount(t *testing.T) {
	needFUSE(t)
	needTools(t, "getfattr")
	runScripts(t, "testdata/libr-mount", true)
}

func TestLibrSampleJobs(t *testing.T) {
	samples, _ := filepath.Abs("../../shared/samples/decks")
	if _, err := os.Stat(samples); err != nil {
		skip(t, "the sample decks are absent: %v", err)
	}
	for _, job := range []struct {
		name, member string
		code         int
	}{{"install", "DEMO/TOOLS/TOTAL.PROC", 4}, {"update", "DEMO/SRC/RATE.A", 0}} {
		t.Run(job.name, func(t *testing.T) {
			mountedAndNot(t, func(t *testing.T, w *world) {
				if out, status := w.try(fmt.Sprintf("librfs libr %q", filepath.Join(samples, job.name+".job"))); status != job.code {
					t.Fatalf("exit status %d:\n%s", status, out)
				}
				want := filepath.Join(samples, filepath.Base(job.member))
				w.sh(fmt.Sprintf("librfs cat %s | cmp - %q; librfs check DEMO", job.member, want))
				if w.server != nil {
					w.sh(fmt.Sprintf("cmp mnt/%s %q", job.member, want))
				}
			})
		})
	}
}

func TestLibrStopsAtAConsistentPoint(t *testing.T) {
	mountedAndNot(t, func(t *testing.T, w *world) {
		cmd := w.command(binary, "libr")
		deck, err := cmd.StdinPipe()
		w.must(err)
		out, err := cmd.StdoutPipe()
		w.must(err)
		w.must(cmd.Start())
		fmt.Fprint(deck, "DEF L=L\nDEF S=L.S\nACC S=L.S\nCATALOG WHOLE.A\nx\n/+\nCATALOG HALF.A\ny\n")
		listing := bufio.NewScanner(out)
		for listing.Scan() && !strings.Contains(listing.Text(), "OF CATALOG IS 0") {
			continue
		}
		if w.server != nil { // a stalled deck does not hold up the mount
			w.sh("echo z > mnt/L/S/OTHER.A; sync mnt/L/S/OTHER.A; rm mnt/L/S/OTHER.A")
		}
		w.must(cmd.Process.Signal(os.Interrupt))
		var rest string
		for listing.Scan() {
			rest += listing.Text()
		}
		_ = cmd.Wait() // the status is checked below
		if got := w.sh("librfs ls L/S"); got != "WHOLE.A\n" || cmd.ProcessState.ExitCode() != 16 || !strings.Contains(rest, "INTERRUPTED") {
			t.Errorf("%v, members %q, listing %q", cmd.ProcessState, got, rest)
		}
	})
}

func TestLibsOnAFullDisk(t *testing.T) {
	needRoot(t)
	w := newWorld(t)
	if out, status := w.try("mkdir store && mount -t tmpfs -o size=4M,mode=700 none store"); status != 0 {
		skip(t, "cannot mount a tmpfs: %s", out)
	}
	w.sh("mkdir objects; for n in A B C D E; do head -c 1M /dev/urandom > objects/$n; done")
	w.fails("printf 'LIB INIT,NALT\nADDR A,B,C,D,E' | librfs libs --to NEW --objects objects", "T6  LIBOUT")
	if left := w.sh("ls -A store"); left != "" {
		t.Errorf("left in the store: %s", left)
	}
}

// BenchmarkLibrCatalog compares the cost of a member in a deck of 20,000 CATALOG
// commands with that in a deck of 2,000, and with importing the same members.
func BenchmarkLibrCatalog(b *testing.B) {
	const small, large = 2_000, 20_000
	w := newWorld(b)
	w.must(os.Mkdir(w.path("members"), 0o755))
	var deck strings.Builder
	deck.WriteString("DEFINE L=L\nDEFINE S=L.S\nACCESS S=L.S\n")
	for i := range large {
		if i == small {
			w.must(os.WriteFile(w.path("small.deck"), []byte(deck.String()), 0o644))
		}
		var text strings.Builder
		for line := range 40 {
			fmt.Fprintf(&text, "%-72s%08d\n", fmt.Sprintf("L%07d MVC   F%d(%d),=C'%x'", line, i, line+1, i*line), (line+1)*10)
		}
		name := fmt.Sprintf("M%07d.%c", i*7919%large, "ACP"[i%3]) // in no order
		w.must(os.WriteFile(w.path("members", name), []byte(text.String()), 0o644))
		fmt.Fprintf(&deck, "CATALOG %s\n%s/+\n", name, &text)
	}
	w.must(os.WriteFile(w.path("large.deck"), []byte(deck.String()), 0o644))
	w.sh("sync")

	var total [3]time.Duration
	for b.Loop() {
		for i, args := range [][]string{{"libr", "small.deck"}, {"libr", "large.deck"}, {"import", "members", "L/S"}} {
			w.must(os.RemoveAll(w.store))
			start := time.Now()
			w.must(w.command(binary, args...).Run())
			total[i] += time.Since(start)
		}
	}
	b.ReportMetric(float64(total[1].Microseconds())/large/float64(b.N), "µs/member")
	b.ReportMetric((total[1].Seconds()/large)/(total[0].Seconds()/small), "large/small")
	b.ReportMetric(total[1].Seconds()/total[2].Seconds(), "large/import")
}
