//go:build linux

package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/librfs/librfs/internal/s3test"
)

// replicaCost runs the race's write rows on a library with no replica and with one in Ceph. A
// row pays for the unmount, which waits until the bucket has everything.
func replicaCost(runs int, cephScript string) {
	ceph, err := s3test.StartCeph(cephScript)
	must(err)
	defer func() { must(ceph.Stop()) }()
	for name, value := range s3test.Environment(ceph.URL) {
		must(os.Setenv(name, value))
	}
	makeCorpus()
	var t table
	for run := range runs {
		for _, name := range []string{"alone", "replicated"} {
			s := systems["librfs"]
			if name == "replicated" {
				s.format += fmt.Sprintf("; librfs replicate L s3://bench/%d --create-bucket > /dev/null", run)
			}
			s.reset()
			s.mounted(shell("mkdir -p mnt/L/{A,B,C}"))
			for _, row := range rows {
				if !row.writes {
					continue
				}
				var working float64
				before := processorSeconds(ceph.Daemons)
				unmounting, _ := s.mounted(func() { working = seconds(row.work) })
				gateway := processorSeconds(ceph.Daemons) - before
				t.add(row.name+": the program's wait", name, working)
				t.add(row.name+": with the unmount", name, working+unmounting)
				if name == "alone" {
					gateway = 0
				}
				t.add(row.name+": that, less Ceph's processor time", name, working+unmounting-gateway)
			}
			if name == "replicated" {
				sh("librfs replicate L | grep -q current")
			}
		}
	}
	t.print()
}

// processorSeconds returns the time that some processes have run for.
func processorSeconds(ids []string) (total float64) {
	const ticksPerSecond, userField = 100, 11 // counted from the field after the name
	for _, id := range ids {
		stat, err := os.ReadFile("/proc/" + id + "/stat")
		must(err)
		fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
		var user, system float64
		_, err = fmt.Sscan(fields[userField]+" "+fields[userField+1], &user, &system)
		must(err)
		total += (user + system) / ticksPerSecond
	}
	return total
}
