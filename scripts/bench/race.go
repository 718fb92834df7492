//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
)

// makeCorpus writes 4000 of Go's own source files as the folder members, and 256 MiB
// that is half text and half noise as big.
func makeCorpus() {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	must(err)
	var sources []string
	must(filepath.WalkDir(strings.TrimSpace(string(root))+"/src/", func(path string, e fs.DirEntry, err error) error {
		isSource := err == nil && e.Type().IsRegular() && strings.HasSuffix(path, ".go")
		if info, _ := os.Stat(path); isSource && info.Size() < 64<<10 {
			sources = append(sources, path)
		}
		return err
	}))
	random := rand.NewChaCha8([32]byte{1})
	rng := rand.New(random)
	must(os.Mkdir("members", 0o755))
	var text []byte
	for i, pick := range rng.Perm(len(sources))[:4000] {
		data, err := os.ReadFile(sources[pick])
		must(errors.Join(err, os.WriteFile(fmt.Sprintf("members/M%07d.%c", i, "ACEZ"[i%4]), data, 0o644)))
		text = append(text, data...)
	}
	big, err := os.Create("big")
	must(err)
	for noise, i := make([]byte, 1<<20), 0; i < 128; i++ {
		_, _ = random.Read(noise) // It never fails.
		_, err := big.Write(text[rng.IntN(len(text)-len(noise)):][:len(noise)])
		_, noiseErr := big.Write(noise)
		must(errors.Join(err, noiseErr))
	}
	must(big.Close())
}

// saves does what an editor does, 200 times.
func saves() {
	for i := range 200 {
		file, err := os.Create("mnt/L/C/.EDIT.tmp")
		must(err)
		_, err = file.Write(fmt.Append(bytes.Repeat([]byte("         MVC   OUT(80),IN\n"), 200), i))
		must(errors.Join(err, file.Sync(), file.Close(), os.Rename(file.Name(), "mnt/L/C/EDIT.A")))
	}
}

func shell(script string) func() { return func() { sh("%s", script) } }

func storeMiB() (mib float64) {
	must(filepath.Walk("store", func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			mib += float64(info.Sys().(*syscall.Stat_t).Blocks) / 2048
		}
		return err
	}))
	return mib
}

// A row that writes pays for the unmount. One that reads starts with nothing in the
// kernel's cache of the mount, unless it is warm.
type row struct {
	name         string
	work         func()
	writes, warm bool
}

var rows = []row{
	{"cp 4000 in", shell("cp -r members/. mnt/L/A"), true, false},
	{"ls -l cold", shell("ls -l mnt/L/A"), false, false},
	{"cat all cold", shell("cd mnt/L/A; cat * | wc -c"), false, false},
	{"cat all warm", shell("cd mnt/L/A; cat * | wc -c"), false, true},
	{"rsync in", shell("rsync -a members/ mnt/L/B"), true, false},
	{"rsync no-op", shell("rsync -a members/ mnt/L/B"), false, false},
	{"200 saves", saves, true, false},
	{"256M write", shell("dd if=big of=mnt/L/C/BIG bs=1M conv=fsync status=none"), true, false},
	{"256M read", shell("dd if=mnt/L/C/BIG bs=1M status=none"), false, false},
	{"rm 4000", shell("rm -r mnt/L/B"), true, false},
}

// randomIO reads or writes 4 KiB at 5000 places in the large member.
func randomIO(write bool) func() {
	return func() {
		random := rand.NewChaCha8([32]byte{2})
		rng, page := rand.New(random), make([]byte, 4096)
		file, err := os.OpenFile("mnt/L/C/BIG", os.O_RDWR, 0)
		must(err)
		for range 5000 {
			if at := rng.Int64N(256<<20/4096) * 4096; write {
				_, _ = random.Read(page) // It never fails.
				_, err = file.WriteAt(page, at)
			} else {
				_, err = file.ReadAt(page, at)
			}
			must(err)
		}
		must(file.Close())
	}
}

var heavyRows = []row{
	{"tar x tree", shell("tar -C mnt/L/A -xf tree.tar"), true, false},
	{"grep -r", shell("grep -rc Mutex mnt/L/A/src"), false, false},
	{"4 readers", shell("find mnt/L/A/src -type f -print0 | xargs -0 -P4 -n200 cat"), false, false},
	{"4 writers", shell("for i in 0 1 2 3; do (mkdir mnt/L/C/w$i; cp members/M000$i* mnt/L/C/w$i) & done; wait"), true, false},
	{"git commit", shell("cd mnt/L/B; git add .; git -c user.name=a -c user.email=a@example.com commit -qm a"), true, false},
	{"sqlite 500 txns", shell("sqlite3 mnt/L/C/d.db <rows.sql"), true, false},
	{"1000 appends", shell("for i in $(seq 1000); do echo line $i >>mnt/L/C/RUN.LOG; done"), true, false},
	{"random 4K reads", randomIO(false), false, false},
	{"random 4K writes", randomIO(true), true, false},
	{"rm -r tree", shell("rm -r mnt/L/A/src"), true, false},
}

// makeHeavyCorpus adds Go's source tree as tree.tar, and 500 insertions as rows.sql.
func makeHeavyCorpus() {
	sh(`tar -C "$(go env GOROOT)" --exclude=testdata --mode=u+w -chf tree.tar src`)
	sql := []byte("create table t(a primary key, b);\n")
	for i := range 500 {
		sql = fmt.Appendf(sql, "insert into t values(%d, randomblob(300));\n", i)
	}
	must(os.WriteFile("rows.sql", sql, 0o644))
}

func race(runs int, heavy bool, names []string) {
	makeCorpus()
	rows, setUp, verify := rows, "", "diff -r members mnt/L/A; cmp big mnt/L/C/BIG"
	if heavy {
		makeHeavyCorpus()
		rows, setUp = heavyRows, "cp big mnt/L/C/BIG; cp members/M0000* mnt/L/B; git init -q mnt/L/B"
		verify = `cmp <(cat members/*) <(cat mnt/L/C/w?/*); git -C mnt/L/B fsck --no-progress
			test "$(sqlite3 mnt/L/C/d.db 'select count(*) from t')" = 500`
	}
	var t table
	for range runs {
		for _, name := range names {
			s, ok := systems[name]
			if !ok {
				must(fmt.Errorf("there is no system %s", name))
			}
			s.reset()
			s.mounted(shell("mkdir -p mnt/L/{A,B,C}; " + setUp))
			for i, row := range rows {
				var took float64
				unmounting, _ := s.mounted(func() {
					if row.warm {
						row.work()
					}
					took = seconds(row.work)
				})
				if row.writes {
					took += unmounting
				}
				t.add(row.name, name, took)
				if i == 0 && !heavy && name != "floor" {
					t.add("MiB on disk", name, storeMiB())
				}
			}
			s.mounted(shell(verify))
			s.reset()
			if name == "librfs" && !heavy {
				t.add("import 4000", name, seconds(shell("librfs import members L/A")))
			}
		}
	}
	t.print()
}
