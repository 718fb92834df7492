//go:build linux

package test

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"io/fs"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// mistake is a script that destroys something. It runs in the sublibrary L/S, with $file,
// $other and $dir set to random paths there, and $host to a folder outside the mount.
type mistake struct {
	script string

	// deletes is the path in the store that a bare revert brings back. If it is empty, the
	// library is reverted to the time before.
	deletes string
}

var mistakes = []mistake{
	{`rm $file`, "L/S/$file"},
	{`rm -r $dir`, "L/S/$dir"},
	{`find $dir -delete`, "L/S/$dir"},
	{`rm -r ./*`, "L/S"},
	{`cd ..; rm -r S`, "L/S"},
	{`cd ../..; rm -r L`, "L"},
	{`mv $dir $host/moved; rm -r $host/moved`, "L/S/$dir"},
	{`echo "DELETE SUBLIB=L.S" | librfs libr`, "L/S"},
	{`echo "DEFINE SUBLIB=L.S REPLACE=YES" | librfs libr`, "L/S"},
	{`echo "DELETE LIB=L" | librfs libr`, "L"},
	{`echo "DEFINE LIB=L REPLACE=YES" | librfs libr`, "L"},
	{script: `rm -r $dir`},
	{script: `cd ../..; rm -r L`},
	{script: `: >$file`},
	{script: `echo slip >>$file`},
	{script: `dd if=/dev/zero of=$file bs=100 count=1 seek=1 conv=notrunc status=none`},
	{script: `cat $other >$host/copy; cp $host/copy $file`},
	{script: `mv $file tmp; mv tmp $other || true`},
	{script: `mv $dir lost+found`},
	{script: `ln -sf nowhere $file`},
	{script: `find . -type f -exec sed -i 's/a/b/' {} +`},
	{script: `chmod -R a+rwx .; find . -type f -exec touch {} +`},
	{script: `setfattr -n user.note -v slip $file; setfattr -x user.note $file`},
	{script: `rsync -a --delete $host/tree/ $dir/`},
	{script: `librfs import $host/tree L/S`},
	{script: `librfs copy L/T/M.A L/S/$file`},
	{script: `echo "RENAME SUBLIB=L.S:L.U" | librfs libr`},
	{script: `librfs backout L START`},
	{script: `librfs revert L --at $(ls ../.checkpoints/.at | head -1)`},
}

// blunderer works in a mounted library, and makes mistakes there.
type blunderer struct {
	*world
	rng   *rand.Rand
	names int
}

// find returns a random path in L/S of the given type.
func (b *blunderer) find(kind fs.FileMode) string {
	var found []string
	b.must(fs.WalkDir(os.DirFS(b.path("mnt/L/S")), ".", func(at string, e fs.DirEntry, err error) error {
		if err == nil && at != "." && e.Type() == kind {
			found = append(found, at)
		}
		return err
	}))
	return found[b.rng.IntN(len(found))]
}

// work adds and changes things, with no sync and no pause before what comes next.
func (b *blunderer) work() {
	for range 4 {
		b.names++
		suffix := []string{".A", ".c", ".bak", "~"}[b.rng.IntN(4)]
		name := b.path("mnt/L/S", b.find(fs.ModeDir), fmt.Sprint("n", b.names, suffix))
		old := b.path("mnt/L/S", b.find(0))
		size := []int{0, 1, 20, 1500}[b.rng.IntN(4)] // The last is above keep-below.
		text := bytes.Repeat([]byte(sourceLine(b.rng)), size)
		switch b.rng.IntN(10) {
		case 0, 1, 2:
			b.must(os.WriteFile(name, text, 0o644))
		case 3:
			b.must(os.WriteFile(old, text, 0o644))
		case 4:
			b.must(os.Mkdir(name, 0o750))
		case 5:
			b.must(os.Symlink(path.Base(old), name))
		case 6:
			b.must(os.Link(old, name))
		case 7:
			b.must(unix.Mkfifo(name, 0o600))
		case 8:
			b.must(unix.Setxattr(old, "user.note", []byte(sourceLine(b.rng)), 0))
		default:
			b.must(os.Chmod(old, 0o600|fs.FileMode(b.rng.IntN(0o200))))
			b.must(os.Chtimes(old, time.Time{}, time.Unix(b.rng.Int64N(1e9), b.rng.Int64N(1e9))))
		}
	}
}

// describe returns a line for each path in the library, with all that a revert must bring
// back. It leaves out the time of the directory undated.
func (b *blunderer) describe(undated string) (lines []string) {
	firstName := map[uint64]string{}
	b.must(filepath.Walk(b.path("mnt/L"), func(at string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		name, stat := strings.TrimPrefix(at, b.path("mnt")+"/"), info.Sys().(*syscall.Stat_t)
		if firstName[stat.Ino] == "" {
			firstName[stat.Ino] = name
		}
		line := fmt.Sprintf("%s %v %d:%d same as %s", name, info.Mode(), stat.Uid, stat.Gid, firstName[stat.Ino])
		if name != undated {
			line += fmt.Sprint(" ", info.ModTime().UnixNano())
		}
		note := make([]byte, 100)
		if n, err := unix.Lgetxattr(at, "user.note", note); err == nil {
			line += fmt.Sprintf(" note %q", note[:n])
		}
		if target, err := os.Readlink(at); err == nil {
			line += " -> " + target
		}
		if info.Mode().IsRegular() {
			data, err := os.ReadFile(at)
			b.must(err)
			line += fmt.Sprintf(" %d bytes %08x", len(data), crc32.ChecksumIEEE(data))
		}
		lines = append(lines, line)
		return nil
	}))
	return lines
}

func (b *blunderer) wantState(want []string, undated, after string) {
	b.t.Helper()
	got := b.describe(undated)
	without := func(lines, others []string) string {
		kept := slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
		return strings.Join(kept, "\n")
	}
	if !slices.Equal(got, want) {
		b.t.Fatalf("after %s\nthe library lacks\n%s\nand has\n%s", after, without(want, got), without(got, want))
	}
}

func exactNow() string { return time.Now().UTC().Format("2006-01-02T15:04:05.000000000Z") }

var undoAdvice = regexp.MustCompile(`to undo this, revert it with (--at \S+)`)

// blunder makes a mistake and undoes it. Now and then it undoes that, and does it again.
func (b *blunderer) blunder(m mistake) {
	values := strings.NewReplacer(
		"$file", b.find(0), "$other", b.find(0), "$dir", b.find(fs.ModeDir), "$host", b.dir)
	script, deleted := values.Replace(m.script), values.Replace(m.deletes)
	revert, undated := "librfs revert L --at "+exactNow(), ""
	if deleted != "" {
		revert, undated = "librfs revert "+deleted, path.Dir(deleted) // That is outside what is reverted.
	}
	before := b.describe(undated)
	b.sh("cd mnt/L/S; " + script)
	var spoilt []string
	if _, err := os.Stat(b.path("mnt/L")); err == nil && b.rng.IntN(3) == 0 {
		spoilt = b.describe("")
	}
	said := b.sh(revert)
	b.wantState(before, undated, script+"; "+revert+"\n"+said)
	if undo := undoAdvice.FindStringSubmatch(said); undo != nil && spoilt != nil {
		b.sh("librfs revert L " + undo[1])
		b.wantState(spoilt, "", script+"; "+revert+"; librfs revert L "+undo[1])
		b.sh(revert)
		b.wantState(before, undated, "the second "+revert)
	}
}

func TestEachMistakeIsUndoneByOneRevert(t *testing.T) {
	needTools(t, "rsync", "setfattr")
	for seed := range uint64(sized(2, 40)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			b := &blunderer{world: mounted(t), rng: rand.New(rand.NewPCG(seed, 15))}
			b.sh(`mkdir -p mnt/L/S/d/e mnt/L/T tree/d; echo data >mnt/L/S/d/F.A; echo more >mnt/L/T/M.A
				echo host >tree/d/F.A; echo host >tree/H.A
				librfs set L keep-below=64K`)
			for range 5 {
				b.work()
			}
			// A library that has checkpoints cannot be deleted through the mount.
			for _, i := range b.rng.Perm(len(mistakes)) {
				needsCheckpoint := strings.Contains(mistakes[i].script, "backout")
				if needsCheckpoint {
					b.sh("librfs checkpoint L START")
				}
				b.work()
				b.blunder(mistakes[i])
				if needsCheckpoint {
					b.sh(`librfs checkpoint L | awk '{print $NF}' | xargs -n1 librfs checkpoint --delete L`)
				}
			}
			b.sh("librfs check L")
		})
	}
}

// Each of these commands wants a moment, and there are more of them than get one.
func TestABusyScriptLeavesAMomentForItsDeletion(t *testing.T) {
	w := mounted(t)
	w.sh(`mkdir -p mnt/L/S/t; cd mnt/L/S; for n in $(seq 200); do ln -s $n t/$n; done; rm -r t
		librfs revert t; test $(ls t | wc -l) = 200`)
}

// One process makes all these changes, so none of them looks like a new command.
func TestWhatGetsNoVersionGetsAMomentBeforeItIsOverwritten(t *testing.T) {
	w := mounted(t)
	w.sh("mkdir -p mnt/L/S; librfs set L keep-below=1K")
	large := bytes.Repeat([]byte("large\n"), 1000)
	for name, overwrite := range map[string]func(string) error{
		"WRITTEN":   func(at string) error { return os.WriteFile(at, []byte("slip"), 0o644) },
		"notes.bak": func(at string) error { return os.WriteFile(at, []byte("slip"), 0o644) },
		"CUT":       func(at string) error { return os.Truncate(at, 1) },
		"RENAMED":   func(at string) error { return os.Rename(w.path("mnt/L/S/SPARE"), at) },
	} {
		at, want := w.path("mnt/L/S", name), large
		if name == "notes.bak" {
			want = []byte("small")
		}
		w.must(os.WriteFile(w.path("mnt/L/S/SPARE"), nil, 0o644))
		w.must(os.WriteFile(at, want, 0o644))
		before := exactNow()
		w.must(overwrite(at))
		w.sh("librfs revert L/S/" + name + " --at " + before)
		if got, err := os.ReadFile(at); !bytes.Equal(got, want) {
			t.Errorf("%s came back with %d bytes, %v", name, len(got), err)
		}
	}
}

// The slip is made by a program that still has the member open, so none of it is stored yet.
func TestRevertUndoesWhatAnOpenMemberHasNotStored(t *testing.T) {
	w := mounted(t)
	w.sh("mkdir -p mnt/L/S mnt/L/S2; echo other >mnt/L/S2/B")
	other, err := os.OpenFile(w.path("mnt/L/S2/B"), os.O_WRONLY|os.O_TRUNC, 0)
	w.must(err)
	defer other.Close()
	_, err = other.WriteString("half")
	w.must(err)
	for flag, slipped := range map[int]string{0: "XXod\n", os.O_TRUNC: "XX", os.O_APPEND: "good\nXX"} {
		for i, revert := range []string{"L/S --at $before", "L/S/$name --at $before", "L/S/$name 1"} {
			name := fmt.Sprintf("A%d.%d", flag, i)
			w.sh("echo good >mnt/L/S/" + name + "; librfs ls L/.checkpoints/.at") // Looking keeps a moment.
			before := exactNow()
			f, err := os.OpenFile(w.path("mnt/L/S", name), os.O_WRONLY|flag, 0)
			w.must(err)
			_, err = f.WriteString("XX")
			w.must(err)
			w.sh(fmt.Sprintf("name=%s before=%s; librfs revert %s", name, before, revert))
			_ = f.Close() // Its save may have been cut off.
			got := w.sh(fmt.Sprintf("cd mnt/L/S; cat %s .versions/%[1]s/2", name))
			if strings.TrimSpace(got) != strings.TrimSpace("good\n"+slipped) {
				t.Errorf("after revert %s, %s and its version 2 have %q", revert, name, got)
			}
		}
	}
	if got := w.sh("librfs cat L/S2/B"); strings.TrimSpace(got) != "other" {
		t.Errorf("a rewrite elsewhere was stored as %q", got)
	}
}

// The moment before the deletion is over the budget, and an older one has the folder empty.
func TestAFolderWhoseMomentGaveWayComesBackFromVersions(t *testing.T) {
	w := mounted(t)
	w.sh(`mkdir -p in mnt/L/S; librfs set L history-size=64K
		echo small >in/SMALL; head -c 1M /dev/urandom >in/LARGE; librfs import in L/S
		rm -r mnt/L/S; sync mnt/L; librfs revert L/S; cmp in/SMALL mnt/L/S/SMALL`)
}

func TestARevertThatLacksRoomSaysHowToGetIt(t *testing.T) {
	w := mounted(t)
	w.sh(`mkdir -p in mnt/L/T; librfs set L max-size=2M
		for n in $(seq 300); do head -c 900 /dev/urandom >in/$n; done; librfs import in L/S
		echo spare >mnt/L/T/A; rm -r mnt/L/S; sync mnt/L
		head -c $(( $(df -B1 --output=avail mnt/L | tail -1) - 300000 )) /dev/urandom >mnt/L/T/FILL`)
	w.fails("librfs revert L/S", "raise max-size")
	w.sh("librfs set L max-size=4M; librfs revert L/S; diff -r in mnt/L/S")
}

func TestBringingBackAHardLinkLeavesItsOtherNamesAlone(t *testing.T) {
	w := mounted(t)
	w.sh(`mkdir -p mnt/L/S; cd mnt/L; for n in SAME EDITED CLOSED; do echo old >S/$n; chmod 644 S/$n; done
		cp -al S COPY; rm -r COPY; echo new >S/EDITED; chmod 600 S/CLOSED
		librfs revert L/COPY`)
	got := w.sh(`cd mnt/L; for n in S/* COPY/*; do echo $n $(stat -c '%h %a' $n) $(cat $n); done`)
	want := "S/CLOSED 1 600 old\nS/EDITED 1 644 new\nS/SAME 2 644 old\n" +
		"COPY/CLOSED 1 644 old\nCOPY/EDITED 1 644 old\nCOPY/SAME 2 644 old"
	if strings.TrimSpace(got) != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestALibraryIsWholeWhereverItsDeletionIsKilled(t *testing.T) {
	w := mounted(t)
	w.sh("mkdir -p mnt/L/S; seq 5000 >mnt/L/S/A.B; sync mnt/L")
	rng := rand.New(rand.NewPCG(1, 1))
	for range sized(5, 200) {
		loop := w.command("bash", "-c", `while rm -r mnt/L && librfs revert mnt/L; do :; done`)
		w.must(loop.Start())
		time.Sleep(time.Duration(rng.IntN(150)) * time.Millisecond)
		w.server.kill()
		_ = loop.Wait() // It ends with its first failure.
		unmountAll(w.dir)
		w.mount()
		w.sh(`test -e mnt/L/S/A.B || librfs revert L/S/A.B; seq 5000 | cmp - mnt/L/S/A.B
			librfs check L; test -z "$(librfs find --deleted L | grep library)"`)
	}
}
