//go:build linux

package test

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

func TestRecoveryPage(t *testing.T) {
	needFUSE(t)
	needTools(t, "rsync")
	w := newWorld(t)
	page, err := os.ReadFile("../docs/recovery.md")
	w.must(err)
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllSubmatch(page, -1) {
		w.sh(string(block[1]))
	}
	w.wantOutput(`cat disk2/nightly/PAYROLL/TAX.A; librfs cat PROD/PAYROLL/TAX.A PROD/PAYROLL/.versions/TAX.A/1`, "RATE EQU 20\nRATE EQU 22\nRATE EQU 20\n")
	w.sh(`librfs recover AGAIN --image disk2/PROD-2.image --journal disk2/journal-2; librfs show AGAIN | grep 'max-size  *20'`)
}

// Every command runs while a writer goes on. Then the mount dies, the library is
// lost, and all that the writer was told is on disk comes back.
func TestRecoveryWhileWriting(t *testing.T) {
	w := mounted(t)
	writer := w.command("bash", "-ec", `for ((i = 1; ; i++)); do seq $i > mnt/L/S/M$i; echo $i > mnt/L/S/LAST; sync mnt/L/S/M$i; echo $i; done`)
	acknowledged := new(lockedBuffer)
	writer.Stdout = acknowledged
	w.must(writer.Start())
	w.await(acknowledged, "\n5\n")
	w.sh(`librfs journal L --dir journal; librfs image L L.image
		for round in 1 2; do
			librfs checkpoint L C; cp -r mnt/L/.checkpoints/C copy$round
			librfs compact L; librfs purge L --destroy; librfs image L mnt/L/S/INSIDE; rm mnt/L/S/INSIDE
			diff -r mnt/L/.checkpoints/C copy$round; librfs checkpoint L C --delete
			librfs journal L; librfs accumulate journal; librfs find L/; librfs stats L
			librfs copy --history L COPY$round; librfs recover LIVE$round --image L.image --journal journal
		done`)
	w.await(acknowledged, fmt.Sprintf("\n%d\n", strings.Count(acknowledged.String(), "\n")+3))
	w.server.kill()
	_ = writer.Wait() // It ends with the mount.
	w.sh(fmt.Sprintf(`rm store/L.libr; librfs recover L --image L.image --journal journal; librfs check L; librfs export L/S out
		for i in $(seq %d); do seq $i | cmp - out/M$i; done`, strings.Count(acknowledged.String(), "\n")))
}

func TestBackoutShowsOnTheMount(t *testing.T) {
	w := mounted(t)
	w.wantOutput(`cd mnt/L/S; echo old > A; echo gone > B; librfs checkpoint L C > /dev/null
		echo newer > A; rm B; echo x > NEW; cat A NEW > /dev/null; test ! -e B
		librfs backout L C > /dev/null; ls; cat A B`, "A\nB\nold\ngone\n")
}

func TestJournalInsideTheMountIsRefused(t *testing.T) {
	w := mounted(t)
	w.sh(`ln -s mnt/L link; librfs image L L.image`)
	for _, script := range []string{
		"librfs journal L --dir mnt/L/J",
		"librfs journal L --dir link/S/new/J",
		"cd mnt/L; librfs journal L --dir J",
		"librfs recover M --image L.image --journal link/S",
	} {
		w.fails(script, "inside the mount")
	}
}

func TestMissingJournalDisk(t *testing.T) {
	w := mounted(t)
	w.sh(`librfs journal L --dir disk/J; librfs image L L.image; echo 1 > A; librfs import A L/S; mv disk away`)
	// The first commit finds the journal gone. From then on the library is read-only.
	w.fails(`echo 2 > mnt/L/S/B; sync mnt/L/S/B`, "Read-only file system")
	w.fails(`echo 3 > mnt/L/S/C`, "Read-only file system")
	w.fails(`librfs import A L/T`, "the journal cannot be written")
	w.await(&w.server.log, "the journal cannot be written")
	w.sh(`test ! -e mnt/L/S/C; test ! -e mnt/L/T`)
	w.sh(`cmp A mnt/L/S/A; mv away disk; for try in $(seq 100); do librfs import A L/T && break; sleep 0.1; done
		librfs recover R --image L.image --journal disk/J; diff -r mnt/L mnt/R; cmp A mnt/R/T/A`)
	w.unmount()
	w.fails(`rm -r disk; librfs import A L/U`, "the journal cannot be written")
	w.sh(`librfs journal L --off; librfs import A L/U; librfs check L`)
}

func TestFullJournalDisk(t *testing.T) {
	needRoot(t)
	w := newWorld(t)
	w.sh(`mkdir disk; mount -t tmpfs -o size=1m none disk; head -c 2M /dev/urandom > BIG; echo x > A
		librfs create L; librfs journal L --dir disk/J; librfs image L L.image`)
	w.fails(`librfs import BIG L/S`, "the journal cannot be written")
	w.fails(`librfs import A L/S`, "no space left")
	w.sh(`mount -o remount,size=16m disk; librfs import A L/S
		librfs recover R --image L.image --journal disk/J; librfs export L l; librfs export R r; diff -r l r`)
}

func TestRootOnTheJournalOfAnotherUser(t *testing.T) {
	needRoot(t)
	needFUSE(t)
	w := newWorld(t)
	w.wantOutput(`chown 1 .; chmod 755 .; mkdir -m 700 roots; unshare -m bash -euc '
		mkdir dev; mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
		`+as(1)+`librfs mount --background mnt
		trap "librfs unmount mnt" EXIT
		librfs create L
		librfs journal L --dir roots/J 2>&1 | grep -o "rights of its own user"
		librfs journal L --dir J > /dev/null; librfs image L roots/image > /dev/null
		librfs recover R --image roots/image --journal J | cut -d" " -f1'`, "rights of its own user\nrecovered\n")
}

// writeSources fills the folder src with members M0.A, M1.A and so on.
func (w *world) writeSources(members int) {
	rng := rand.New(rand.NewPCG(2, 2))
	w.must(os.Mkdir(w.path("src"), 0o755))
	for i := range members {
		var text strings.Builder
		for range 50 + rng.IntN(600) {
			text.WriteString(sourceLine(rng))
		}
		w.must(os.WriteFile(w.path("src", fmt.Sprintf("M%d.A", i)), []byte(text.String()), 0o644))
	}
}

func TestCompactShrinks(t *testing.T) {
	w := mounted(t)
	w.writeSources(sized(4000, 40_000))
	w.sh(`librfs import src L/S; find src mnt/L/S -name '*[1-9].A' -delete; ls -i mnt/L/S > inodes
		librfs purge L --deleted; librfs compact L; librfs import src FRESH/S`)
	w.remount()
	w.sh(`ls -i mnt/L/S | cmp - inodes; diff -r src mnt/L/S; librfs check L`)
	got, fresh := w.stats("L").FileBytes, w.stats("FRESH").FileBytes
	t.Logf("%d bytes against %d: %.2f", got, fresh, float64(got)/float64(fresh))
	if got*10 > fresh*12 {
		t.Error("want at most 1.2 times a fresh import")
	}
}

func TestCompactIsSafeToKill(t *testing.T) {
	w := newWorld(t)
	w.writeSources(600)
	w.sh(`librfs import src L/S; librfs checkpoint L C; cp -r src then; sed -i 1d src/*1.A; librfs import src L/S`)
	start := time.Now()
	w.sh(`cp store/L.libr before; librfs compact L`)
	whole, rounds, killed := time.Since(start), sized(6, 50), 0
	for round := range rounds {
		w.sh(`cp before store/L.libr`)
		compact := w.command(binary, "compact", "L")
		w.must(compact.Start())
		time.Sleep(whole * time.Duration(round) / time.Duration(rounds))
		_ = compact.Process.Kill() // It may have finished.
		if compact.Wait() != nil {
			killed++
		}
		w.sh(`librfs check L; librfs cat $(ls src | sed s,^,L/S/,) | cmp - <(cat $(ls -d src/*))
			librfs cat L/.checkpoints/C/S/M1.A | cmp - then/M1.A; librfs cat --version 1 L/S/M1.A | cmp - then/M1.A`)
	}
	if killed == 0 {
		t.Error("no run was killed")
	}
	w.sh(`librfs compact L; librfs check L`)
}

func TestTraceFollowsAMount(t *testing.T) {
	w := mounted(t)
	for range 2 {
		trace, output := w.command(binary, "trace", "L", "--class", "request,commit"), new(lockedBuffer)
		trace.Stdout, trace.Stderr = output, output
		w.must(trace.Start())
		w.await(output, "tracing")
		w.fails(`librfs trace`, "traced already")
		w.sh(`echo x >> mnt/L/S/A; sync mnt/L/S/A`)
		w.await(output, " request Fsync")
		w.await(output, " commit  L ")
		w.must(trace.Process.Signal(os.Interrupt))
		w.must(trace.Wait())
		if strings.Contains(output.String(), " io ") {
			t.Errorf("a class that was not asked for is in\n%s", output)
		}
	}
	// A trace that no one reads holds nothing up.
	w.sh(`librfs trace 2> started > >(until test -e finished; do sleep 0.05; done; cat > /dev/null) & trace=$!
		until test -s started; do sleep 0.01; done
		for i in $(seq 1500); do echo $i > mnt/L/S/M$i; done
		touch finished; kill $trace; wait $trace; grep dropped started`)
	w.unmount()
	w.fails(`librfs trace`, "the store has none")
}

// BenchmarkCheckpointCost takes checkpoints of a small and a large library in turn,
// and reports the ratio of their times, and the bytes that each writes.
func BenchmarkCheckpointCost(b *testing.B) {
	w := newWorld(b)
	store, err := catalog.Open(w.store, catalog.Options{})
	w.must(err)
	defer store.Close()
	var libs [2]*core.Library
	var times, written [2]float64
	for i, members := range []int{1000, 100_000} {
		libs[i], err = store.Create(fmt.Sprint("L", i), catalog.Definition{})
		w.must(err)
		w.must(libs[i].Update(func(tx *core.Tx) error {
			sub, err := tx.Create(core.Root, "S", core.Info{Mode: fs.ModeDir | 0o755})
			for n := 0; n < members && err == nil; n++ {
				_, err = tx.Put(sub.ID, fmt.Sprintf("M%d.A", n), core.Info{Mode: 0o644}, strings.NewReader(fmt.Sprintln(n)))
			}
			return err
		}))
	}
	bytesWritten := func(lib *core.Library) int64 {
		stats, err := lib.Stats()
		w.must(err)
		return stats.BytesWritten
	}
	for b.Loop() {
		for i, lib := range libs {
			before, start := bytesWritten(lib), time.Now()
			w.must(lib.TakeCheckpoint("C"))
			times[i] += time.Since(start).Seconds()
			written[i] += float64(bytesWritten(lib) - before)
			w.must(lib.DeleteCheckpoint("C"))
		}
	}
	b.ReportMetric(times[1]/times[0], "time-ratio")
	b.ReportMetric(written[0]/float64(b.N), "small-B/op")
	b.ReportMetric(written[1]/float64(b.N), "large-B/op")
}

// The mount dies at some point of a compaction. The library and its journal agree.
func TestJournaledCompactOnADyingMount(t *testing.T) {
	w := mounted(t)
	w.writeSources(400)
	w.sh(`librfs journal L --dir journal; librfs image L L.image; librfs import src L/S`)
	start := time.Now()
	w.sh(`librfs compact L`)
	whole, rounds := time.Since(start), sized(4, 30)
	for round := range rounds {
		compact := w.command(binary, "compact", "L")
		w.must(compact.Start())
		time.Sleep(whole * time.Duration(round+1) / time.Duration(rounds+1))
		w.server.kill()
		_ = compact.Wait() // It fails with the mount, unless it had finished.
		unmountAll(w.dir)
		w.mount()
		w.sh(fmt.Sprintf(`echo %d | tee src/ROUND > mnt/L/S/ROUND; sync mnt/L/S/ROUND; librfs check L; diff -r src mnt/L/S
			librfs recover R%[1]d --image L.image --journal journal; diff -r src mnt/R%[1]d/S`, round))
	}
}
