//go:build linux

package test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// generation returns the nth contents of a member. Any mix of two shows.
func generation(n int64) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%d generation\n", n), 1+int(n*7919%[]int64{50, 900, 30000}[n%3]))
}

func generationOf(path string) (int64, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	number, _, _ := strings.Cut(string(data[:min(len(data), 20)]), " ")
	n, err := strconv.ParseInt(number, 10, 64)
	if err != nil || !bytes.Equal(data, generation(n)) {
		return 0, fmt.Errorf("%s holds %d bytes, %.30q, which is no whole generation", path, len(data), data)
	}
	return n, nil
}

// save replaces a member by truncation or by rename, in several writes.
func save(path string, n int64, byRename, durable bool) error {
	target := path
	if byRename {
		target += ".tmp"
	}
	file, err := os.Create(target)
	if err != nil {
		return err
	}
	data := generation(n)
	if _, err = file.Write(data[:len(data)/2]); err == nil {
		_, err = file.Write(data[len(data)/2:])
	}
	if err == nil && durable && !byRename {
		err = file.Sync()
	}
	if err := errors.Join(err, file.Close()); err != nil || !byRename {
		return err
	}
	if err := os.Rename(target, path); err != nil || !durable {
		return err
	}
	dir, err := os.Open(path[:strings.LastIndexByte(path, '/')])
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func TestKillUnderLoad(t *testing.T) {
	const members = 6
	w, rng := mounted(t), rand.New(rand.NewPCG(1, 1))
	path := func(i int) string { return w.path("mnt/L/S", fmt.Sprintf("M%d.A", i)) }
	var tried, acknowledged [members]int64
	for i := range members {
		w.must(save(path(i), 0, false, true))
	}
	for range sized(12, 200) {
		var writers sync.WaitGroup
		for i := range members {
			writers.Go(func() {
				for {
					tried[i]++
					durable := i >= 2 && tried[i]%int64(i) == 0
					if save(path(i), tried[i], i%2 == 0, durable) != nil {
						return
					} else if durable {
						acknowledged[i] = tried[i]
					}
				}
			})
		}
		time.Sleep(time.Duration(rng.IntN(300)) * time.Millisecond)
		w.server.kill()
		writers.Wait()
		w.sh(`librfs unmount mnt; librfs check L`)
		w.mount()
		for i := range members {
			n, err := generationOf(path(i))
			w.must(err)
			if n < acknowledged[i] || n > tried[i] {
				t.Fatalf("member %d is at generation %d; %d was acknowledged and %d tried", i, n, acknowledged[i], tried[i])
			}
			acknowledged[i] = n
		}
	}
	if acknowledged[members-1] == 0 {
		t.Error("no save was ever acknowledged")
	}
}

// worker is one process of TestManyProcesses. It saves its own members, and reads
// and lists everyone's.
func worker(dir string, me int, duration time.Duration) error {
	rng := rand.New(rand.NewPCG(uint64(me), 1))
	for n, end := int64(0), time.Now().Add(duration); ; n++ {
		own, shared := fmt.Sprintf("%s/OWN%d.A", dir, me), fmt.Sprintf("%s/SHARED%d.A", dir, me)
		if err := errors.Join(save(own, n, false, n%50 == 0), save(shared, n, true, false)); err != nil {
			return err
		}
		if got, err := generationOf(own); err != nil || got != n {
			return fmt.Errorf("wrote generation %d and read %d: %w", n, got, err)
		}
		if _, err := generationOf(fmt.Sprintf("%s/SHARED%d.A", dir, rng.IntN(8))); err != nil && (!errors.Is(err, fs.ErrNotExist) || n > 1000) {
			return err
		}
		if entries, err := os.ReadDir(dir); err != nil || len(entries) < 2 {
			return fmt.Errorf("listed %d entries: %w", len(entries), err)
		}
		if time.Now().After(end) {
			_, err := fmt.Print(n)
			return err
		}
	}
}

func TestManyProcesses(t *testing.T) {
	duration := sized(5*time.Second, 5*time.Minute)
	if me, err := strconv.Atoi(os.Getenv("LIBRFS_WORKER")); err == nil {
		if err := worker("mnt/L/S", me, duration); err != nil {
			t.Fatal(err)
		}
		return
	}
	w := mounted(t, "--cache", "1M")
	self, err := os.Executable()
	w.must(err)
	var running atomic.Int32
	var workers sync.WaitGroup
	outputs := make([][]byte, 8)
	for me := range outputs {
		cmd := w.command(self, "-test.run=^TestManyProcesses$", fmt.Sprint("-long=", *long))
		cmd.Env = append(cmd.Env, fmt.Sprint("LIBRFS_WORKER=", me))
		running.Add(1)
		workers.Go(func() {
			defer running.Add(-1)
			var err error
			if outputs[me], err = cmd.CombinedOutput(); err != nil {
				t.Errorf("worker %d: %v: %s", me, err, outputs[me])
			}
		})
	}
	defer workers.Wait()
	rounds := 0
	for ; running.Load() > 0; rounds++ {
		w.sh(fmt.Sprintf(`mkdir -p src; for i in 1 2 3; do seq %d 20000 > src/I$i.B; done
			librfs import src L/S; librfs check L; for i in 1 2 3; do cmp src/I$i.B mnt/L/S/I$i.B; done`, rounds))
	}
	workers.Wait()
	w.remount()
	var saves int64
	for me, output := range outputs {
		for _, kind := range []string{"OWN", "SHARED"} {
			n, err := generationOf(w.path(fmt.Sprintf("mnt/L/S/%s%d.A", kind, me)))
			saves += n
			if err != nil || !strings.HasPrefix(string(output), fmt.Sprint(n, "PASS")) {
				t.Errorf("%s%d.A is at generation %d, %v; its writer said %s", kind, me, n, err, output)
			}
		}
	}
	w.sh(`librfs check L`)
	t.Logf("%d saves beside %d imports and checks", saves, rounds)
}

func TestRewritingLeavesTheFileLevel(t *testing.T) {
	w := mounted(t)
	w.sh(`librfs set L history-size=256K`)
	var sizes []int64
	for n := range int64(sized(3000, 10_000)) {
		w.must(save(w.path("mnt/L/S", fmt.Sprintf("M%d.A", n%10)), n%300*3+1, n%4 == 0, n%100 == 99))
		if stat, err := os.Stat(w.path("store/L.libr")); err == nil && n%1000 == 999 {
			sizes = append(sizes, stat.Size())
		}
	}
	t.Logf("bytes after each 1000 saves: %v", sizes)
	if sizes[len(sizes)-1] > sizes[0]*5/4 {
		t.Error("the file keeps growing")
	}
}
