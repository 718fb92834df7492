//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"syscall"
	"time"
)

// memberName returns names that come in no order.
func memberName(i int) string { return fmt.Sprintf("%08X.%c", uint32(i)*2654435761, "ACEZ"[i%4]) }

func writeMembers(dir string, from, to int) {
	must(os.MkdirAll(dir, 0o755))
	for i := from; i < to; i++ {
		must(os.WriteFile(dir+"/"+memberName(i), fmt.Appendf(nil, "M%d CSECT\n         END\n", i), 0o644))
	}
}

func scale(runs, members int) {
	var costs, single table
	sizes := []int{members / 10, members}
	for _, n := range sizes {
		writeMembers(fmt.Sprint("members", n), 0, n)
	}
	for run := range runs {
		for _, n := range sizes {
			atSize(n, run == 0, func(row string, figure float64) { costs.add(row, fmt.Sprint(n, " members"), figure) })
		}
		add := func(row string, figure float64) { single.add(row, "", figure) }
		systems["librfs"].reset()
		_, memory := systems["librfs"].mounted(func() {
			writeMembers("mnt/L/S", 0, members*3/10)
			sh("ls -l mnt/L/S")
		})
		add(fmt.Sprintf("MiB: a mount that creates and lists %d", members*3/10), memory)
		large(int64(members)*(8<<30)/1_000_000, add)
	}
	costs.print()
	single.print()
}

// mountAndRead returns the milliseconds from starting a mount to having a member.
func mountAndRead(library string) float64 {
	var times []float64
	for range 9 {
		start := time.Now()
		systems["librfs"].mounted(func() {
			_, err := os.ReadFile("mnt/" + library + "/S/" + memberName(0))
			must(err)
			times = append(times, 1000*time.Since(start).Seconds())
		})
	}
	return median(times)
}

// atSize exports only if asked to, since that mostly times the host.
func atSize(n int, export bool, add func(row string, figure float64)) {
	s, sample := systems["librfs"], min(n/5, 20_000)
	s.reset()
	command := func(verb, args string) {
		var cmd *exec.Cmd
		took := seconds(func() { cmd = sh("exec librfs %s %s", verb, args) })
		add("µs a member: "+verb, 1e6*took/float64(n))
		add("MiB: "+verb, peak(cmd))
	}
	command("import", fmt.Sprintf("members%d L/S", n))
	add("bytes a member", storeMiB()*(1<<20)/float64(n))
	command("check", "L")
	if export {
		command("export", "L/S out")
	}
	sh("rm -rf out; librfs import members%d/%s TINY/S; sync -f .", n, memberName(0))
	add("mount and read one, over a tiny library", mountAndRead("L")/mountAndRead("TINY"))
	each := func(row string, count int, work func()) {
		var took float64
		unmounting, _ := s.mounted(func() { took = seconds(work) })
		add("µs a member: "+row, 1e6*(took+unmounting)/float64(count))
	}
	each("create", sample, func() { writeMembers("mnt/L/S", n, n+sample) })
	each("look up", sample, func() {
		for i := range sample {
			_, err := os.Lstat("mnt/L/S/" + memberName(i*(n/sample)))
			must(err)
		}
	})
	each("list", n+sample, shell("ls -f mnt/L/S"))
	each("delete", sample, func() {
		for i := range sample {
			must(syscall.Unlink("mnt/L/S/" + memberName(i*(n/sample))))
		}
	})
}

func bytesWritten() float64 {
	out, err := exec.Command("librfs", "stats", "--json", "L").Output()
	var stats struct {
		Bytes float64 `json:"bytes_written"`
	}
	must(errors.Join(err, json.Unmarshal(out, &stats)))
	return stats.Bytes
}

// readLatency returns the median microseconds to read a small member that the
// kernel has not cached, for as long as busy says.
func readLatency(from, to int, busy func() bool) float64 {
	var times []float64
	for i := from; i < to && busy(); i++ {
		times = append(times, 1e6*seconds(func() {
			_, err := os.ReadFile("mnt/L/S/" + memberName(i))
			must(err)
		}))
		time.Sleep(time.Millisecond)
	}
	return median(times)
}

// stream writes size bytes of noise to a new member.
func stream(path string, size int64) {
	data := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // It never fails.
	file, err := os.Create(path)
	for at := int64(0); at < size && err == nil; at += int64(len(data)) {
		_, err = file.Write(data)
	}
	must(errors.Join(err, file.Sync(), file.Close()))
}

func large(size int64, add func(row string, figure float64)) {
	s := systems["librfs"]
	_, memory := s.mounted(func() {
		idle := readLatency(0, 2000, func() bool { return true })
		done, during := make(chan struct{}), make(chan float64, 1)
		go func() {
			during <- readLatency(2000, 20_000, func() bool {
				select {
				case <-done:
					return false
				default:
					return true
				}
			})
		}()
		stream("mnt/L/S/HUGE", size)
		close(done)
		add("read latency during a large write, over idle", <-during/idle)
	})
	_, reading := s.mounted(shell("cat mnt/L/S/HUGE"))
	add(fmt.Sprintf("MiB: a mount that streams %d MiB in or out", size>>20), max(memory, reading))
	s.mounted(func() {
		stream("mnt/L/S/LARGE", size/8)
		file, err := os.OpenFile("mnt/L/S/LARGE", os.O_WRONLY, 0)
		must(err)
		defer file.Close()
		for i, whence := range []int{io.SeekStart, io.SeekEnd} {
			before := bytesWritten()
			_, seekErr := file.Seek(int64(1-i)*(size/16-2048), whence) // across two runs
			_, err := fmt.Fprintf(file, "%4096d", i)
			must(errors.Join(seekErr, err, file.Sync()))
			how := []string{"overwritten", "appended"}[i]
			add(fmt.Sprintf("KiB written: 4 KiB %s in %d MiB", how, size>>23), (bytesWritten()-before)/1024)
		}
	})
}
