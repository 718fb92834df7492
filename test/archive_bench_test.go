//go:build linux

package test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"testing"
)

// generateLibrary writes lib.xmi and v.cckd, each with the library B.S. Its
// members are assembler text, and average 200 cards.
func generateLibrary(w *world, members int) {
	random := rand.New(rand.NewPCG(1, 2))
	operations := []string{"MVC", "CLC", "LA", "L", "ST", "BNE", "BAL", "AP", "ZAP", "TM"}
	w.must(os.Mkdir(w.path("src"), 0o755))
	for i := range members {
		var text []byte
		for range 1 + random.IntN(400) {
			text = fmt.Appendf(text, "L%05d   %-5s FIELD%d,AREA%X          STEP %d OF IT\n", random.IntN(99999),
				operations[random.IntN(len(operations))], random.IntN(500), random.IntN(4096), random.IntN(99))
		}
		w.must(os.WriteFile(w.path("src", fmt.Sprintf("M%07d", i)), text, 0o644))
	}
	w.sh("librfs import src B/S; librfs transmit B/S lib.xmi; rm -r src")
	w.dasdload("B.S XMIT lib.xmi")
}

// An exportCost is the median of several runs.
type exportCost struct{ seconds, processor, peakMiB float64 }

// timeExports runs the commands in turn, each in an empty folder, where it must leave so
// many files. It waits until they are on disk, as librfs does by itself.
func timeExports(w *world, files int, commands ...string) (costs []exportCost) {
	const runs = 5
	all := make([][3][]float64, len(commands))
	for range runs {
		for i, command := range commands {
			out := w.sh(fmt.Sprintf(`rm -rf out; mkdir out; cd out; sync -f .
				start=$EPOCHREALTIME
				command time -o ../cost -f '%%U %%S %%M' %s > ../log 2>&1; sync -f .
				echo $start $EPOCHREALTIME $(cat ../cost) $(find . -type f | wc -l)`, command))
			var start, end, user, system, kB float64
			var got int
			if _, err := fmt.Sscan(out, &start, &end, &user, &system, &kB, &got); err != nil || got != files {
				w.t.Fatalf("%s: %s: %v", command, out, err)
			}
			for k, figure := range []float64{end - start, user + system, kB / 1024} {
				all[i][k] = append(all[i][k], figure)
			}
		}
	}
	for _, figures := range all {
		costs = append(costs, exportCost{median(figures[0]), median(figures[1]), median(figures[2])})
	}
	return costs
}

// BenchmarkArchivePeers exports one library with librfs, with Hercules and, if its
// extractxmi is installed, with mainframed/xmi.
func BenchmarkArchivePeers(b *testing.B) {
	needTools(b, "dasdload", "dasdcopy", "dasdpdsu", "time")
	const members = 3000
	w := newWorld(b)
	generateLibrary(w, members)
	w.sh("dasdcopy -q -o CKD v.cckd v.ckd")
	for _, c := range [][3]string{
		{"cckd-text", "../v.cckd", "dasdpdsu ../v.cckd B.S ASCII"},
		{"cckd-raw", "../v.cckd --raw", "dasdpdsu ../v.cckd B.S"},
		{"ckd-text", "../v.ckd", "dasdpdsu ../v.ckd B.S ASCII"},
		{"ckd-raw", "../v.ckd --raw", "dasdpdsu ../v.ckd B.S"},
		{"xmit-text", "../lib.xmi", "extractxmi -q ../lib.xmi"},
		{"xmit-raw", "../lib.xmi --raw", "extractxmi -q -b ../lib.xmi"},
	} {
		b.Run(c[0], func(b *testing.B) {
			if _, err := exec.LookPath("extractxmi"); err != nil && c[0][0] == 'x' {
				b.Skip(err)
			}
			w.t = b
			costs := timeExports(w, members, "librfs export --archive "+c[1]+" B.S .", c[2])
			b.ReportMetric(costs[0].seconds, "s")
			b.ReportMetric(costs[1].seconds, "peer-s")
			b.ReportMetric(costs[0].seconds/costs[1].seconds, "of-peer")
			b.ReportMetric(costs[0].processor/costs[1].processor, "cpu-of-peer")
		})
	}
	w.t = b
}

// BenchmarkArchiveScale exports a library, and one of ten times the size.
func BenchmarkArchiveScale(b *testing.B) {
	needTools(b, "dasdload", "time")
	var costs [][]exportCost
	for _, members := range []int{600, 6000} { // dasdload takes up to 50,000 blocks.
		w := newWorld(b)
		generateLibrary(w, members)
		costs = append(costs, timeExports(w, members,
			"librfs export --archive ../lib.xmi .", "librfs export --archive ../v.cckd ."))
	}
	for i, name := range []string{"xmit", "cckd"} {
		small, large := costs[0][i], costs[1][i]
		b.ReportMetric(large.seconds, name+"-s")
		b.ReportMetric(large.seconds/small.seconds, name+"-times")
		b.ReportMetric(large.processor/small.processor, name+"-cpu-times")
		b.ReportMetric(small.peakMiB, name+"-small-MiB")
		b.ReportMetric(large.peakMiB, name+"-large-MiB")
	}
}
