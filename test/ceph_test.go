//go:build linux

package test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/librfs/librfs/internal/s3test"
)

func startCeph(t testing.TB) *s3test.Ceph {
	needFUSE(t)
	needTools(t, "ceph-mon", "ceph-osd", "radosgw")
	ceph, err := s3test.StartCeph("../scripts/ceph.sh")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := ceph.Stop(); err != nil {
			t.Error(err)
		}
	})
	return ceph
}

func TestCeph(t *testing.T) {
	ceph := startCeph(t)
	for _, test := range []struct {
		name string
		run  func(*testing.T, *s3test.Proxy)
	}{
		{"Page", testReplicasPage},
		{"Refusals", testRefusals},
		{"Faults", testFaults},
		{"RacingWriters", testRacingWriters},
		{"ManyObjects", testManyObjects},
		{"LargeLibrary", testLargeLibrary},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, useS3(t, ceph.URL)) })
	}
}

func testReplicasPage(t *testing.T, _ *s3test.Proxy) {
	w := newWorld(t)
	page, err := os.ReadFile("../docs/replicas.md")
	w.must(err)
	var script []string
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllSubmatch(page, -1) {
		script = append(script, string(block[1]))
	}
	out := w.sh(strings.Join(script, ""))
	for _, want := range []string{"state    current", "RATE EQU 22\nRATE EQU 20\n", "state    fenced", "state    following"} {
		if !strings.Contains(out, want) {
			t.Errorf("the output lacks %q:\n%s", want, out)
		}
	}
}

func testRefusals(t *testing.T, proxy *s3test.Proxy) {
	w := newWorld(t)
	w.fails(`librfs create L; librfs replicate L s3://refusals/l`, "no such bucket; --create-bucket")
	w.fails(`AWS_SECRET_ACCESS_KEY=wrong librfs replicate L s3://refusals/l --create-bucket`, "check AWS_SECRET_ACCESS_KEY")
	w.fails(`AWS_ACCESS_KEY_ID=wrong librfs replicate L s3://refusals/l --create-bucket`, "check AWS_ACCESS_KEY_ID")
	w.fails(`librfs replicate L --sync false`, "write --sync=false")
	w.sh(`url='s3://refusals/a b+c&d=%41/é'; librfs replicate L "$url" --create-bucket; librfs checkpoint L C
		librfs recover R --from "$url"; librfs checkpoint R | grep C`)
	w.fails(`AWS_ENDPOINT_URL_S3=$AWS_ENDPOINT_URL/refusals librfs recover R2 --from s3://refusals/l`, "AWS_ENDPOINT_URL")
	proxy.Choose(func(r *http.Request) s3test.Fault {
		if r.Method == http.MethodGet && strings.HasSuffix(r.URL.Path, "/00000000") {
			return s3test.CutReply
		}
		return s3test.Pass
	})
	w.fails(`librfs recover R2 --from 's3://refusals/a b+c&d=%41/é'`, "/00000000")
}

// savedText is what the save of a number writes. A few are too large for the backlog to keep.
func savedText(number int) []byte {
	text := make([]byte, 100+number*7919%20_000)
	if number%61 == 0 {
		text = make([]byte, 5<<20)
	}
	_, _ = rand.NewChaCha8([32]byte{byte(number), byte(number >> 8)}).Read(text) // It never fails.
	return fmt.Append(text, "\n", number)
}

// saveNumber replaces a member as an editor does, and returns once that is acknowledged.
func (w *world) saveNumber(number int) error {
	temporary := w.path("mnt/L/S/new.tmp")
	if err := os.WriteFile(temporary, savedText(number), 0o644); err != nil {
		return err
	}
	if err := os.Rename(temporary, w.path("mnt/L/S/M")); err != nil {
		return err
	}
	dir, err := os.Open(w.path("mnt/L/S"))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// One library lives through all the rounds, with whatever backlog the last one left. A journal
// beside the replica is the witness of what each commit was.
func testFaults(t *testing.T, proxy *s3test.Proxy) {
	w := replicated(t, "s3://faults/l")
	w.sh(`librfs set L keep=3; librfs journal L --dir journal; librfs image L L.image`)
	random, faults := rand.New(rand.NewPCG(1, 1)), rand.New(rand.NewPCG(2, 2))
	number, acknowledged, behind := 0, 0, 0
	rounds := sized(30, 240)
	for round := range rounds {
		synchronous := round%4 >= 2
		w.mount()
		w.sh(fmt.Sprintf(`librfs replicate L --sync=%t`, synchronous))
		kinds := []s3test.Fault{s3test.Cut, s3test.DropReply, s3test.CutReply, s3test.Throttle, s3test.Hang}
		odds, cutAfter := 2+random.IntN(8), random.IntN(40)
		proxy.Choose(func(*http.Request) s3test.Fault {
			cutAfter--
			switch {
			case cutAfter < 0:
				return s3test.Cut
			case faults.IntN(odds) == 0:
				return kinds[faults.IntN(len(kinds))]
			}
			return s3test.Pass
		})
		var saving sync.WaitGroup
		saving.Go(func() {
			for number++; w.saveNumber(number) == nil; number++ {
				if synchronous {
					acknowledged = number
				}
				time.Sleep(10 * time.Millisecond)
			}
		})
		time.Sleep(time.Duration(random.IntN(sized(500, 1300))) * time.Millisecond)
		w.server.kill()
		saving.Wait()
		unmountAll(w.dir)
		proxy.Always(s3test.Pass)

		got := w.wantOneCommit()
		if got < acknowledged {
			t.Fatalf("round %d: save %d was acknowledged, and the bucket has %d", round, acknowledged, got)
		}
		if got < number-1 {
			behind++
		}
		if round%10 == 9 { // A new image keeps the witness quick.
			w.sh(`librfs replicate L --wait; librfs image L L.image`)
		}
	}
	w.sh(`librfs replicate L --wait; librfs cat L/S/M > last`)
	w.wantOneCommit()
	w.sh(`cmp last recovered`)
	if acknowledged == 0 || behind == 0 {
		t.Fatalf("the rounds proved nothing: save %d was acknowledged, and %d ended behind", acknowledged, behind)
	}
	t.Logf("%d rounds, %d saves; %d rounds ended with the bucket behind", rounds, number, behind)
}

// wantOneCommit recovers from the bucket, and returns the number of the save that it has. The
// library must be, block for block, what the journal says of that commit.
func (w *world) wantOneCommit() int {
	w.t.Helper()
	w.sh(`rm -rf other; export LIBRFS_STORE=other
		commit=$(librfs recover R --from s3://faults/l | sed -E 's/.* to commit ([0-9]+) .*/\1/')
		librfs check R; librfs cat R/S/M > recovered || true
		# The mount may have died before the journal had its very last commit.
		librfs recover J --image L.image --journal journal --until $commit ||
			librfs image --store store L - | librfs recover J --image -
		cmp <(librfs image R -) <(librfs image J -)`)
	text, err := os.ReadFile(w.path("recovered"))
	w.must(err)
	number, _ := strconv.Atoi(string(text[strings.LastIndexByte(string(text), '\n')+1:]))
	if len(text) > 0 && string(text) != string(savedText(number)) {
		w.t.Fatalf("the recovered member is not that of save %d", number)
	}
	return number
}

func testRacingWriters(t *testing.T, _ *s3test.Proxy) {
	for round := range sized(4, 40) {
		url := fmt.Sprint("s3://races/", round)
		first, second := replicated(t, url, "--sync"), newWorld(t)
		var race string
		if round%2 == 0 { // Two copies of one store.
			second.sh(`cp -a ` + first.store + ` store`)
		} else { // Two heirs.
			race = `librfs replicate L ` + url + ` --sync --take-over; `
			for _, w := range []*world{first, second} {
				w.sh(`rm -rf store; librfs recover L --from ` + url)
			}
		}
		worlds := []*world{first, second}
		var racing sync.WaitGroup
		for i, w := range worlds {
			racing.Go(func() { w.try(fmt.Sprintf(`echo %d > WHO; %s librfs import WHO L/S`, i, race)) })
		}
		racing.Wait()
		var winners []*world
		for _, w := range worlds {
			if _, status := w.try(`librfs import WHO L/T`); status == 0 {
				winners = append(winners, w)
			} else if status, exit := w.replicaStatus("L"); status.State != "fenced" || exit != 1 {
				t.Fatalf("round %d: the loser has %+v, and exit status %d", round, status, exit)
			}
		}
		if len(winners) != 1 {
			t.Fatalf("round %d: %d writers went on", round, len(winners))
		}
		winners[0].sh(`librfs recover R --from ` + url + `; librfs check R; librfs cat R/T/WHO | cmp - WHO`)
	}
}

func testManyObjects(t *testing.T, proxy *s3test.Proxy) {
	const saves = 1100
	w, reader := replicated(t, "s3://many/l", "--sync"), newWorld(t)
	reader.mount("--replica", "L=s3://many/l")
	reader.unmount()
	w.mount()
	for i := range saves {
		file := w.open(fmt.Sprint("mnt/L/S/M", i), os.O_WRONLY|os.O_CREATE)
		_, err := fmt.Fprintln(file, i)
		w.must(errors.Join(err, file.Sync(), file.Close()))
	}
	proxy.Traffic()
	began := time.Now()
	w.sh(`librfs recover R --from s3://many/l`)
	traffic := proxy.Traffic()
	t.Logf("recovery took %v, with %v", time.Since(began), traffic.Requests)
	if traffic.Requests["GET"] < saves {
		t.Fatalf("the replica has too few objects to prove anything: %v", traffic)
	}
	reader.mount("--replica", "L=s3://many/l")
	w.sh(`diff -r mnt/L mnt/R; diff -r mnt/L ` + reader.path("mnt/L") + `; librfs replicate L --wait`)
}

func testLargeLibrary(t *testing.T, _ *s3test.Proxy) {
	const limitMiB = 256
	mib := sized(300, 2048)
	w, reader := newWorld(t), newWorld(t)
	within := func(what string, peak int64) {
		t.Logf("%s: at most %d MiB of memory", what, peak)
		if peak > limitMiB && !*race {
			t.Errorf("%s took %d MiB", what, peak)
		}
	}
	run := func(args ...string) {
		cmd, began := w.command(binary, args...), time.Now()
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %v\n%s", args, err, out)
		}
		usage := cmd.ProcessState.SysUsage().(*syscall.Rusage)
		t.Logf("%s: %v, with %v of processor time", args[0], time.Since(began), cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime())
		within(args[0], usage.Maxrss>>10)
	}
	w.sh(`librfs create L; librfs replicate L s3://large/log --create-bucket`)
	reader.mount("--replica", "L=s3://large/log")
	w.mount()
	w.sh(fmt.Sprintf(`mkdir mnt/L/S; for i in 1 2 3 4; do head -c %dM /dev/urandom > mnt/L/S/M$i; done; librfs replicate L --wait
		echo done > mnt/L/S/LAST; cksum mnt/L/S/* > sums`, mib/4))
	reader.until(`test -e mnt/L/S/LAST`)
	reader.sh(`cksum mnt/L/S/* | cmp - ` + w.path("sums"))
	within("the writer's mount", w.peakMiB(w.server.cmd.Process))
	within("the follower's mount", w.peakMiB(reader.server.cmd.Process))
	reader.unmount()
	w.unmount()

	w.sh(`librfs replicate L --off`)
	run("replicate", "L", "s3://large/image")
	w.sh(`rm -r store`)
	run("recover", "L", "--from", "s3://large/image")
	w.mount()
	w.sh(`cksum mnt/L/S/* | cmp - sums`)
}

// BenchmarkReplicaLag has a mount save once a second, and reports how long each save takes from
// its acknowledgement to the bucket and to a follower, and what it costs.
func BenchmarkReplicaLag(b *testing.B) {
	target := startCeph(b).URL
	useS3(b, target)
	w, reader := replicated(b, "s3://lag/l"), newWorld(b)
	w.sh(`librfs import "$(go env GOROOT)/src/net" L/S`)
	reader.mount("--replica", "L=s3://lag/l")
	proxy := useS3(b, target)
	w.mount()
	arrived := make(chan time.Time, 1000)
	proxy.Choose(func(r *http.Request) s3test.Fault {
		if r.Method == http.MethodPut {
			context.AfterFunc(r.Context(), func() { arrived <- time.Now() })
		}
		return s3test.Pass
	})
	proxy.Traffic()
	var sent, seen []float64
	for i := 0; b.Loop(); i++ {
		text := fmt.Sprint(strings.Repeat("         MVC   OUT(80),IN\n", 200), i)
		file := w.open("mnt/L/S/EDIT.A", os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
		_, err := file.WriteString(text)
		w.must(errors.Join(err, file.Sync(), file.Close()))
		saved := time.Now()
		sent = append(sent, (<-arrived).Sub(saved).Seconds())
		for got := []byte(nil); string(got) != text; time.Sleep(10 * time.Millisecond) {
			got, _ = os.ReadFile(reader.path("mnt/L/S/EDIT.A"))
		}
		seen = append(seen, time.Since(saved).Seconds())
		time.Sleep(rand.N(time.Second))
	}
	traffic := proxy.Traffic()
	for name, times := range map[string][]float64{"bucket": sent, "follower": seen} {
		slices.Sort(times)
		b.ReportMetric(times[len(times)/2], "median-s-to-"+name)
		b.ReportMetric(times[len(times)-1], "most-s-to-"+name)
	}
	b.ReportMetric(float64(traffic.Requests["PUT"])/float64(b.N), "PUT/save")
	b.ReportMetric(float64(traffic.Up)/float64(b.N), "bytes/save")
}
