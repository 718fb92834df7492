//go:build linux

package test

import (
	"crypto/sha256"
	"encoding/hex"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/mvstest"
	"github.com/librfs/librfs/internal/mvs/pds"
)

var moreSamples = flag.String("mvs-samples", "", "a folder with more of the files of samples/mvs/files.tsv, under any names")

func TestArchiveCommands(t *testing.T) {
	needTools(t, "dasdload", "gzip")
	t.Run("unmounted", func(t *testing.T) { runScripts(t, "testdata/archive", false) })
	t.Run("mounted", func(t *testing.T) {
		needFUSE(t)
		runScripts(t, "testdata/archive", true)
	})
}

func TestArchiveMount(t *testing.T) {
	needFUSE(t)
	runScripts(t, "testdata/archive-mount", false)
}

// sampleRows returns the rows of a table of the samples that start with id, or all.
func sampleRows(t *testing.T, table, id string) (rows [][]string) {
	text, err := os.ReadFile(sampleTape(t, "../mvs/"+table))
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(text)) {
		if row := strings.Split(strings.TrimSpace(line), "\t"); line[0] != '#' && (id == "" || row[0] == id) {
			rows = append(rows, row)
		}
	}
	return rows
}

// samplesByHash returns the paths of the files that may be samples.
func samplesByHash(t *testing.T) map[string]string {
	found := map[string]string{}
	for _, dir := range []string{sampleTape(t, "../mvs"), sampleTape(t, "."), *moreSamples} {
		entries, _ := os.ReadDir(dir)
		for _, e := range entries {
			name, _ := filepath.Abs(filepath.Join(dir, e.Name()))
			if data, err := os.ReadFile(name); err == nil {
				found[fmt.Sprintf("%x", sha256.Sum256(data))] = name
			}
		}
	}
	return found
}

func (w *world) wantHash(name, size, hash string) {
	w.t.Helper()
	data, err := os.ReadFile(w.path(name))
	got := fmt.Sprintf("%x", sha256.Sum256(data))
	if err != nil || hash != "-" && (strconv.Itoa(len(data)) != size || !strings.HasPrefix(got, hash)) {
		w.t.Errorf("%s has %d bytes and the hash %s, want %s and %s: %v", name, len(data), got, size, hash, err)
	}
}

func TestRealMVSFiles(t *testing.T) {
	present, tried := samplesByHash(t), 0
	for _, file := range sampleRows(t, "files.tsv", "") {
		if name := present[file[4]]; name != "" {
			tried++
			t.Run(file[0], func(t *testing.T) { checkRealFile(t, name, file) })
		}
	}
	if tried < 3 {
		t.Errorf("only %d of the files are present", tried)
	}
}

func checkRealFile(t *testing.T, name string, file []string) {
	w := newWorld(t)
	w.sh(fmt.Sprintf("ln -s '%s' file; librfs export --raw --archive file raw; librfs import file LIB", name))
	sets, libraries, members := sampleRows(t, "datasets.tsv", file[0]), 0, 0
	folders := map[string]string{} // by name and format, since names repeat
	for i, d := range sets {
		position, dsn, org := d[1], d[2], d[3]
		switch {
		case org == "MSG":
			dsn = "MESSAGE"
		case dsn == "-":
			dsn = "FILE000" + position
		case slices.ContainsFunc(sets[:i], func(earlier []string) bool { return earlier[2] == dsn }):
			dsn += "~2"
		}
		if org != "PO" {
			w.wantHash("raw/"+dsn, d[8], d[9])
			continue
		}
		folders[d[2]+d[4]] = dsn
		listing := w.sh(fmt.Sprintf("librfs ls --json --archive file '%s'", dsn))
		count := strings.Count(listing, fmt.Sprintf(`"recfm":"%s"`, d[4]))
		if got := fmt.Sprint(count, strings.Count(listing, `"alias":true`)); got != d[6]+" "+d[7] {
			t.Errorf("%s has the members and aliases %s, want %s", dsn, got, d[6:8])
		}
		libraries, members = libraries+1, members+count
		if d[4] != "U" && count > 0 {
			w.checkTransmitted(dsn)
		}
	}
	if got := fmt.Sprint(libraries, members); got != file[6]+" "+file[7] || len(strings.Fields(w.sh("ls raw"))) != len(sets) {
		t.Errorf("it has the libraries and members %s, want %s; its data sets are\n%s", got, file[6:8], w.sh("ls raw"))
	}
	for _, m := range sampleRows(t, "members.tsv", file[0]) {
		member := m[2]
		if digits, ok := strings.CutPrefix(member, "x'"); ok {
			ebcdic, _ := hex.DecodeString(digits[:16])
			member = dataset.MemberFileName(pds.Name(ebcdic))
		}
		w.wantHash(filepath.Join("raw", folders[m[1]+m[3]], member), m[5], m[6])
	}
}

// checkTransmitted compares the records and statistics of a library with those that it
// has after import and transmit.
func (w *world) checkTransmitted(dsn string) {
	w.sh(fmt.Sprintf(`dsn='%s'
		librfs transmit --dsname BACK "LIB/$dsn" back.xmi
		rm -rf back; librfs export --raw --archive back.xmi BACK back
		diff -r --no-dereference "raw/$dsn" back
		entries() { librfs ls --json --archive "$@" | sed -E 's/"(created|modified)":"[^"]*Z",|"blksize":[0-9]*//g'; }
		diff <(entries file "$dsn") <(entries back.xmi BACK)`, dsn))
}

// dasdload loads data sets on a new volume, v.cckd.
func (w *world) dasdload(statements ...string) {
	w.t.Helper()
	w.must(os.WriteFile(w.path("control"), []byte("TEST01 3390-1 *\n"+strings.Join(statements, "\n")+"\n"), 0o644))
	w.sh("rm -f v.cckd; dasdload -z control v.cckd 1")
}

// herculesMembers are enough for several directory blocks and, in one member, cylinders.
func herculesMembers(w *world) map[string][]string {
	members := map[string][]string{"EMPTY": nil, "$#@9": {"", "  [^]"}, "LARGE": mvstest.Text("LARGE", 30_000)}
	for i := range 40 {
		members[fmt.Sprint("M", i)] = mvstest.Text("M", 1+i*i)
	}
	w.must(os.Mkdir(w.path("src"), 0o755))
	for name, lines := range members {
		w.must(os.WriteFile(w.path("src", name+".A"), []byte(strings.Join(append(lines, ""), "\n")), 0o644))
	}
	w.sh("ln -s M7.A src/ALIAS; librfs import src L/S")
	members["ALIAS"] = members["M7"]
	return members
}

func TestHerculesGivesBackWhatTransmitWrites(t *testing.T) {
	needTools(t, "dasdload", "dasdpdsu", "dasdcat")
	w := newWorld(t)
	members := herculesMembers(w)
	w.sh("librfs transmit L/S fb.xmi; librfs transmit --recfm VB L/S vb.xmi; librfs transmit --lrecl 133 L/S wide.xmi")
	w.dasdload("FB XMIT fb.xmi", "VB XMIT vb.xmi", "WIDE XMIT wide.xmi")
	w.sh("mkdir fb; cd fb; dasdpdsu ../v.cckd FB")
	if files, _ := os.ReadDir(w.path("fb")); len(files) != len(members) {
		t.Errorf("dasdpdsu gives %d members, want %d", len(files), len(members))
	}
	wide := dataset.Format{RECFM: mvstest.FB.RECFM, LRECL: 133, BLKSIZE: 6233}
	variable := dataset.Format{RECFM: mvstest.VB.RECFM, LRECL: 255, BLKSIZE: 6233}
	var arguments []string
	var want []byte
	for name, lines := range members {
		got, err := os.ReadFile(w.path("fb", strings.ToLower(name)+".mac"))
		if err != nil || string(got) != strings.Join(mvstest.Lines(mvstest.FB, lines...), "") {
			t.Errorf("dasdpdsu gives %s as %d other bytes: %v", name, len(got), err)
		}
		for dsn, f := range map[string]dataset.Format{"VB": variable, "WIDE": wide} {
			arguments = append(arguments, dsn+"/"+name)
			want = append(want, slices.Concat(mvstest.Blocks(f, mvstest.Lines(f, lines...))...)...)
		}
	}
	got, _ := w.command("dasdcat", append([]string{"-i", "v.cckd"}, arguments...)...).Output() // It always exits with 1.
	if !slices.Equal(got, want) {
		t.Errorf("dasdcat gives %d bytes, which are not the %d of the blocks", len(got), len(want))
	}
}

func TestImagesThatHerculesMakes(t *testing.T) {
	needTools(t, "dasdload", "dasdcopy", "cckdswap")
	w := newWorld(t)
	herculesMembers(w)
	w.sh(`librfs transmit L/S fb.xmi; librfs transmit --recfm VB L/S vb.xmi
		mkdir want; librfs export --archive fb.xmi L.S want/FB; cp -a want/FB want/VB
		mkdir want/NONE; cp fb.xmi want/SEQ; diff want/FB/LARGE src/LARGE.A
		cat > statements <<-END
			FB XMIT fb.xmi
			VB XMIT vb.xmi
			NONE EMPTY trk 1 0 2 po fb 80 3120
			SEQ SEQ fb.xmi cyl 20 0 0 ps fb 80 3120
		END`)
	for image, script := range map[string]string{
		"3390 zlib":  `volume 3390-1 '*' -z`,
		"3380 bzip2": `volume 3380 '*' -bz2`,
		"3350 none":  `volume 3350 '*' -0`,
		"3330 plain": `volume 3330 80`,
		"big-endian": `volume 3390-1 '*' -z; cckdswap v`,
		"copied":     `volume 3350 60; mv v plain; dasdcopy -q -z plain v`,
	} {
		t.Log(image)
		w.sh(`volume() { rm -f v; (echo "TEST01 $1 $2"; cat statements) > control; dasdload ${3-} control v 1; }
			` + script + `
			rm -rf got; librfs export --archive v got; diff -r --no-dereference want got`)
	}
}

func TestTapesThatHerculesMakes(t *testing.T) {
	needTools(t, "hetupd", "hetinit", "hetget")
	w := newWorld(t)
	format := dataset.Format{RECFM: mvstest.FB.RECFM, LRECL: 80, BLKSIZE: 32000}
	w.must(os.WriteFile(w.path("t.aws"), mvstest.Tape(
		mvstest.Sequential("SEQ", format, 900), mvstest.Library("LIB", mvstest.VB, 100, 0, 5)), 0o644))
	w.sh(`librfs export --raw --archive t.aws want
		hetget t.aws seq 1; cmp seq want/SEQ
		for form in -z -b -s '-z -c 4096'; do
			rm -rf t.het got; hetupd $form t.aws t.het
			librfs export --raw --archive t.het got; diff -r want got
		done
		hetinit new.het NEW001; librfs ls --archive new.het > listing; test ! -s listing`)
}
