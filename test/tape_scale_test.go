//go:build linux

package test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/tape"
)

// generateTape writes a sublibrary backup of at least size bytes. Its members
// are assembler text, of up to so many lines.
func generateTape(w *world, name string, size int64, lines int) (members int, written int64) {
	file, err := os.Create(w.path(name))
	w.must(err)
	out, random := tape.NewWriter(file), rand.New(rand.NewPCG(1, 2))
	w.must(errors.Join(
		out.BeginBackup(tape.BackupOptions{Kind: tape.Sublibraries}),
		out.BeginLibrary(tape.LibraryOptions{Name: "BIG"}),
		out.BeginSublibrary(tape.SublibraryOptions{Name: "SOURCE"})))
	operations := strings.Fields("MVC CLC LA L ST BNE BAL AP ZAP TM")
	for text := []byte(nil); written < size; members++ {
		text = text[:0]
		for range 1 + random.IntN(lines) {
			text = fmt.Appendf(text, "L%05d   %-5s FIELD%d(%d),AREA%X          STEP %d OF IT\n",
				random.IntN(99999), operations[random.IntN(len(operations))], random.IntN(500), random.IntN(80), random.IntN(4096), random.IntN(99))
		}
		w.must(out.WriteMember(tape.Header{Name: fmt.Sprintf("M%07d", members), Type: "A", Created: time.Now()}, bytes.NewReader(text)))
		info, err := file.Stat()
		w.must(err)
		written = info.Size()
	}
	w.must(errors.Join(out.Close(), file.Close()))
	return members, written
}

// realLines makes members as large, on average, as those of the real tape.
const realLines = 200

// A cost is the time and the peak memory of one use of a tape.
type cost struct {
	seconds float64
	peakMiB int64
}

var highWater = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// peakMiB returns the peak memory of a running process. The figure that a
// process leaves at its exit would include the test's own, from before the exec.
func (w *world) peakMiB(p *os.Process) int64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid))
	w.must(err)
	kB, err := strconv.ParseInt(string(highWater.FindSubmatch(status)[1]), 10, 64)
	w.must(err)
	return kB >> 10
}

// useTape mounts, searches and restores a generated tape, and backs it up again.
func useTape(t testing.TB, size int64, lines int) (costs map[string]cost, written int64) {
	w := newWorld(t)
	members, written := generateTape(w, "big.aws", size, lines)
	costs = map[string]cost{}

	start := time.Now()
	w.mount("--tape", "big.aws")
	costs["mount"] = cost{time.Since(start).Seconds(), w.peakMiB(w.server.cmd.Process)}
	start = time.Now()
	if found := strings.TrimSpace(w.sh("grep -rc 'OF IT' mnt | grep -vc ':0$'")); found != fmt.Sprint(members) {
		t.Errorf("grep finds %s members of %d", found, members)
	}
	costs["grep"] = cost{time.Since(start).Seconds(), w.peakMiB(w.server.cmd.Process)}
	w.unmount()

	for _, run := range [][2]string{{"restore", "RESTORE * TAPE=181 DATE=OLD"}, {"backup", "BACKUP SUBLIB=BIG.SOURCE TAPE=182"}} {
		cmd := w.command(binary, "libr", "--tape", "181=big.aws", "--tape", "182=copy.aws")
		deck, err := cmd.StdinPipe()
		w.must(err)
		out, err := cmd.StdoutPipe()
		w.must(err)
		start = time.Now()
		w.must(cmd.Start())
		fmt.Fprintln(deck, run[1])
		listing := ""
		for lines := bufio.NewScanner(out); !strings.Contains(listing, "L113I") && lines.Scan(); {
			listing += lines.Text() + "\n"
		}
		costs[run[0]] = cost{time.Since(start).Seconds(), w.peakMiB(cmd.Process)}
		err = errors.Join(deck.Close(), cmd.Wait())
		if err != nil || !strings.Contains(listing, fmt.Sprintf("\n%d MEMBERS", members)) {
			t.Fatalf("%v\n%s", err, listing)
		}
	}
	w.sh("cmp -i 1000 big.aws copy.aws && librfs check BIG && rm -r big.aws copy.aws store") // the first headers differ
	return costs, written
}

// A use that kept the tape, or its members, in memory would grow by at least as
// much as the tape does. With -long the larger tape has 1 GiB.
func TestMemoryDoesNotGrowWithATape(t *testing.T) {
	if *race {
		t.Skip("the race detector multiplies the memory")
	}
	const lines = 20_000 // few members, since each takes room in the index
	small, smallSize := useTape(t, 24<<20, lines)
	large, largeSize := useTape(t, sized[int64](88<<20, 1<<30), lines)
	for use, c := range large {
		t.Logf("%s took %d MiB, and then %d", use, small[use].peakMiB, c.peakMiB)
		if grown := c.peakMiB - small[use].peakMiB; grown > (largeSize-smallSize)>>20/2 || c.peakMiB >= 256 {
			t.Errorf("%s took %d MiB more, for %d MiB more of tape", use, grown, (largeSize-smallSize)>>20)
		}
	}
}

// BenchmarkTapeScale gives the cost a byte of a 1 GiB tape over that of a 100 MiB one.
func BenchmarkTapeScale(b *testing.B) {
	for b.Loop() {
		small, smallSize := useTape(b, 100<<20, realLines)
		large, largeSize := useTape(b, 1<<30, realLines)
		for use, c := range large {
			b.ReportMetric(c.seconds/float64(largeSize)/(small[use].seconds/float64(smallSize)), use+"-ratio")
			b.ReportMetric(c.seconds, use+"-s")
			b.ReportMetric(float64(c.peakMiB), use+"-MiB")
		}
	}
}
