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
var rows = []struct {
	name         string
	work         func()
	writes, warm bool
}{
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

func race(runs int, names []string) {
	makeCorpus()
	var t table
	for range runs {
		for _, name := range names {
			s, ok := systems[name]
			if !ok {
				must(fmt.Errorf("there is no system %s", name))
			}
			s.reset()
			s.mounted(shell("mkdir -p mnt/L/{A,B,C}"))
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
				if i == 0 {
					t.add("MiB on disk", name, storeMiB())
				}
			}
			s.mounted(shell("diff -r members mnt/L/A; cmp big mnt/L/C/BIG"))
			s.reset()
			if name == "librfs" {
				t.add("import 4000", name, seconds(shell("librfs import members L/A")))
			}
		}
	}
	t.print()
}
