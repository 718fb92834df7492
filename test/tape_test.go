//go:build linux

package test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTapeCommands(t *testing.T) {
	needTools(t, "hetmap", "hetupd", "gzip")
	t.Run("unmounted", func(t *testing.T) { runScripts(t, "testdata/tape", false) })
	t.Run("mounted", func(t *testing.T) {
		needFUSE(t)
		runScripts(t, "testdata/tape", true)
	})
}

func TestTapeMount(t *testing.T) {
	needFUSE(t)
	needTools(t, "script")
	runScripts(t, "testdata/tape-mount", false)
}

func sampleTape(t *testing.T, name string) string {
	t.Helper()
	name, err := filepath.Abs(filepath.Join("..", "..", "shared", "samples", "tapes", name))
	if err == nil {
		_, err = os.Stat(name)
	}
	if err != nil {
		skip(t, "the sample tapes are absent: %v", err)
	}
	return name
}

// checkRealMembers compares a folder with the values that come with the real tape.
func checkRealMembers(t *testing.T, dir string) {
	t.Helper()
	table, err := os.ReadFile(sampleTape(t, "RFSLIB.expected.tsv"))
	entries, dirErr := os.ReadDir(dir)
	rows := strings.Split(strings.TrimSpace(string(table)), "\n")[1:]
	if err != nil || dirErr != nil || len(entries) != 56 || len(rows) != 56 {
		t.Fatalf("%d members and %d rows: %v, %v", len(entries), len(rows), err, dirErr)
	}
	for _, row := range rows {
		fields := strings.Split(row, "\t")
		name, records, date, hash := fields[0], fields[1], fields[2], fields[4]
		if fields[3] != "-" {
			date = fields[3]
		}
		data, err := os.ReadFile(filepath.Join(dir, name))
		info, statErr := os.Stat(filepath.Join(dir, name))
		if err != nil || statErr != nil {
			t.Fatal(err, statErr)
		}
		if got := fmt.Sprint(strings.Count(string(data), "\n")); got != records && !strings.HasSuffix(name, ".PHASE") {
			t.Errorf("%s has %s lines, want %s", name, got, records)
		}
		if got := info.ModTime().UTC().Format("060102 15:04:05"); got != date {
			t.Errorf("%s is dated %s, want %s", name, got, date)
		}
		if got := fmt.Sprintf("%x", sha256.Sum256(data)); got != hash && hash != "-" {
			t.Errorf("%s has the hash %s, want %s", name, got, hash)
		}
	}
}

func TestRealTapeMounts(t *testing.T) {
	needTools(t, "hetupd")
	for _, convert := range []string{"cp", "hetupd -z", "hetupd -b", "hetupd -s"} {
		t.Run(convert, func(t *testing.T) {
			w := newWorld(t)
			w.sh(fmt.Sprintf("%s '%s' tape", convert, sampleTape(t, "RFSLIB.AWS")))
			w.mount("--tape", "tape")
			checkRealMembers(t, w.path("mnt/PRD2/RFSLIB"))
			w.unmount()
		})
	}
}

func TestRealTapeIsRestoredAndWrittenAgain(t *testing.T) {
	needTools(t, "hetmap")
	w := newWorld(t)
	w.sh(fmt.Sprintf("cp '%s' in.aws", sampleTape(t, "RFSLIB.AWS")))
	w.sh(`echo 'RESTORE * TAPE=SYS005 DATE=OLD' | librfs libr --tape SYS005=in.aws
		librfs export PRD2/RFSLIB restored
		echo 'BACKUP PRD2.RFSLIB.*.* TAPE=SYS005' | librfs libr --tape SYS005=out.aws
		cmp in.aws out.aws
		librfs ls --json --tape out.aws PRD2/RFSLIB/AUTHFUNC.Z | grep '"created":"2023-02-05T13:53:17Z"'
		hetmap out.aws | grep 'Blocks  *: 29$'`)
	checkRealMembers(t, w.path("restored"))
}
