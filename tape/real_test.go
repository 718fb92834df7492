package tape_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/tape"
)

func realSample(t *testing.T, name string) string {
	t.Helper()
	name = filepath.Join("..", "..", "shared", "samples", "tapes", name)
	_, err := os.Stat(name)
	need(t, "the sample tapes", err)
	return name
}

func TestRealTape(t *testing.T) {
	rows := strings.Split(strings.TrimSpace(string(must(os.ReadFile(realSample(t, "RFSLIB.expected.tsv"))))), "\n")[1:]
	date := func(t time.Time) string {
		if t.IsZero() {
			return "-"
		}
		return t.Format("060102 15:04:05")
	}
	for _, options := range []string{"", "-z", "-b", "-s", "-z -c 4096", "-b -9 -c 4096"} {
		t.Run("hetupd "+options, func(t *testing.T) {
			name := realSample(t, "RFSLIB.AWS")
			if options != "" {
				converted := filepath.Join(t.TempDir(), "out.het")
				hercules(t, "hetupd", append(strings.Fields(options), name, converted)...)
				name = converted
			}
			tp := open(t, tape.Options{}, name)
			files := contents(t, tp)
			if len(files) != 56 || len(rows) != 56 || len(tp.Damage()) > 0 {
				t.Fatalf("%d members, %d expected, damage %v", len(files), len(rows), tp.Damage())
			}
			for i, m := range tp.Backups()[0].Libraries[0].Sublibraries[0].Members {
				h := must(m.Header())
				hash := fmt.Sprintf("%x", sha256.Sum256([]byte(files["PRD2/RFSLIB/"+m.Name()])))
				if strings.HasSuffix(rows[i], "-") {
					hash = "-"
				}
				if got := fmt.Sprintf("%s\t%d\t%s\t%s\t%s", m.Name(), h.Records, date(h.Created), date(h.Updated), hash); got != rows[i] {
					t.Errorf(" got %s\nwant %s", got, rows[i])
				}
			}
		})
	}
}

func rewrite(tp *tape.Tape) []byte {
	var out bytes.Buffer
	w := tape.NewWriter(&out)
	for _, b := range tp.Backups() {
		must(0, w.BeginBackup(tape.BackupOptions{Kind: b.Kind, ID: b.ID}))
		for _, lib := range b.Libraries {
			must(0, w.BeginLibrary(tape.LibraryOptions{Name: lib.Name}))
			for _, sub := range lib.Sublibraries {
				must(0, w.BeginSublibrary(tape.SublibraryOptions{Name: sub.Name}))
				for _, m := range sub.Members {
					must(0, w.WriteMember(must(m.Header()), io.NewSectionReader(m, 0, m.Size())))
				}
			}
		}
	}
	must(0, w.Close())
	return out.Bytes()
}

func TestRealTapeIsWrittenAgainByteForByte(t *testing.T) {
	name := realSample(t, "RFSLIB.AWS")
	for _, opt := range []tape.Options{{}, {Raw: true}, {CodePage: 273}} {
		if !bytes.Equal(rewrite(open(t, opt, name)), must(os.ReadFile(name))) {
			t.Errorf("with %+v the copy differs", opt)
		}
	}
}

func TestRealMVSTapesAreRefused(t *testing.T) {
	for _, name := range []string{"mvs.aws", "mvs.het"} {
		_, err := tape.Open(t.Context(), tape.Options{}, realSample(t, name))
		wantError(t, err, "not a VSE LIBR backup: it appears to be a labelled tape, volume XMILIB, first file PYTHON.XMI.SEQ, written by MVS")
	}
}
