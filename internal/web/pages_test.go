package web

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/ops"
)

func TestMemberViews(t *testing.T) {
	s := newSite(t)
	var long strings.Builder
	for i := 1; i <= linesPerPage+2; i++ {
		fmt.Fprintf(&long, "line %d\r\n", i)
	}
	s.save("L/S/LONG.DATA", long.String())
	s.save("L/S/WIDE.DATA", strings.Repeat("x", 50_000)+"\nnext")
	s.save("L/S/CARDS.OBJ", "\xc8\xc9"+strings.Repeat("\x40", 78)+"\xe3\xe6\xd6\xad")
	s.get("/browse/L/S/LONG.DATA").want(200, "5,002 lines · CRLF", "line 5000 Lines 1 to 5,000").click("Next").want(200, "line 5001")
	s.get("/browse/L/S/LONG.DATA?line=5002").want(200, "line 5002 Lines 5,001 to 5,002")
	s.get("/browse/L/S/LONG.DATA?line=99999").want(200, "ends before this line")
	s.get("/browse/L/S/WIDE.DATA").want(200, "2 lines", "x… (line cut) next")
	s.get("/browse/L/S/CARDS.OBJ").want(200, "00000000C8C94040", "HI", "E3E6D6ADTWO[").click("EBCDIC").want(200, "2 records", "HI TWO[")
	s.get("/browse/L/S/CARDS.OBJ?codepage=37&offset=0x51").want(200, "00000050E3E6D6ADTWOÝ")
	s.get("/browse/L/S/CARDS.OBJ?offset=zz").want(400, "hexadecimal")
	s.get("/browse/L/S/CARDS.OBJ/more").want(404).click("Go to the timeline").want(200, "Timeline of L")
	if got := s.get("/download/L/S/LONG.DATA").Body.String(); got != long.String() {
		t.Errorf("the download has %d bytes, want %d", len(got), long.Len())
	}
}

func TestTextAsWindowsSavesIt(t *testing.T) {
	s := newSite(t)
	for name, c := range map[string]struct{ bytes, facts, charset string }{
		"BOM":    {"\ufeffMüller €5\r\n", "1 line · CRLF · 17 bytes", "utf-8"},
		"ANSI":   {"M\xfcller \x805\r\n", "CRLF · Windows-1252", "windows-1252"},
		"LITTLE": {"\xff\xfeM\x00\xfc\x00l\x00l\x00e\x00r\x00 \x00\xac\x205\x00\n\x00", "1 line · UTF-16", "utf-16"},
		"BIG":    {"\xfe\xff\x00M\x00\xfc\x00l\x00l\x00e\x00r\x00 \x20\xac\x005", "1 line · UTF-16", "utf-16"},
		"STRAY":  {"Müller €5\n\xff\n", "2 lines · 15 bytes", "utf-8"},
		// The part that is judged ends in the middle of a character.
		"CUT": {strings.Repeat(" ", 8<<10-3) + "\nMüller €5", "2 lines · 8 KiB", "utf-8"},
	} {
		s.save("L/S/"+name, c.bytes)
		raw := s.get("/browse/L/S/"+name).want(200, c.facts, " Müller €5").click("Raw")
		if got := raw.Header().Get("Content-Type"); got != "text/plain; charset="+c.charset || raw.Body.String() != c.bytes {
			t.Errorf("%s is sent as %s: %q", name, got, raw.Body)
		}
	}
	s.get("/search/L?regexp=on&q=%5Em%C3%BCller").want(200, "6 results")
	s.get("/search/L?regexp=on&q=(").want(200, "expression Error parsing regexp: missing closing )")
	s.save("L/S/BINARY", "\xff\xfe\x00\x00\x01")
	s.get("/browse/L/S/BINARY").want(200, "FFFE0000")
}

func TestDiffsOfTextAsWindowsSavesIt(t *testing.T) {
	s := newSite(t)
	s.save("L/S/A.A", "Mr M\xfcller\n", "\xff\xfeM\x00\xf6\x00h\x00r\x00e\x00\n\x00")
	s.get("/diff/L/S/A.A").want(200, "Mr Müller", "Möhre")
	s.get("/timeline/L").click("Changed 1 member").want(200, "Mr Müller", "Möhre")
	text := s.get("/restore/L/S/A.A?version=1").want(200, "Mr Müller", "Möhre").text()
	if strings.Index(text, "Möhre") > strings.Index(text, "Müller") {
		t.Errorf("a restore does not start from the present: %s", text)
	}
	s.save("L/S/A.A", "Möhre\n", "\xc1\xc2\xc3@@@@@")
	s.get("/diff/L/S/A.A?from=2&to=3").want(200, "the same text in another encoding")
	s.get("/diff/L/S/A.A").want(200, "binary")
}

func TestImportedMembersShowTheirStatistics(t *testing.T) {
	s := newSite(t)
	s.save("L/S/TAX.A", "one\ntwo\n")
	var file bytes.Buffer
	_, err := ops.Transmit(t.Context(), s.store, s.handler.Caller, ops.ParsePath("L/S"), ops.TransmitOptions{
		Create: func() (io.Writer, error) { return &file, nil },
	})
	s.must(err)
	name := filepath.Join(t.TempDir(), "lib.xmi")
	s.must(os.WriteFile(name, file.Bytes(), 0o600))
	sent, err := archive.Open(t.Context(), archive.Options{View: archive.Exact}, name)
	s.must(err)
	defer sent.Close()
	_, err = ops.ImportArchive(t.Context(), s.store, s.handler.Caller, sent.FS, ops.ParsePath("MVS"), nil)
	s.must(err)
	s.get("/browse/MVS").want(200, "As imported from MVS", "FB 80").click("L.S").want(200, "01.00 by", "2 lines")
	s.save("MVS/L.S/NEW.PROC", "")
	s.get("/browse/MVS/L.S").want(200, "NEW.PROCPROC")
}

func TestVersionsFolderOffersNoUpload(t *testing.T) {
	s := newSite(t)
	s.save("L/S/A.A", "one", "two")
	s.get("/browse/L/S").want(200, "Upload", "1 entry")
	text := s.get("/browse/L/S/.versions/A.A").want(200, "3 bytes").text()
	if strings.Contains(text, "Upload") || strings.Contains(text, "entries") {
		t.Errorf("the page says: %s", text)
	}
}

// Whatever an address says, the answer is a page and no fault of the server.
func TestOddAddresses(t *testing.T) {
	s := newSite(t)
	s.save("L/S/A.A", "one\n", "two\n")
	s.change("L/S", func(tx *core.Tx, dir core.Info) error {
		_, err := tx.Symlink(dir.ID, "LINK", core.Info{}, "A.A")
		return err
	})
	s.must(s.library("L").TakeCheckpoint("C"))
	const most = "9223372036854775807"
	for _, page := range strings.Fields("browse raw download search history diff timeline changes deleted restore upload storage x") {
		for _, path := range strings.Fields("/ /L /L/S /L/S/A.A /L/S/B /L/S/A.A/B /M /.x /L/%00 /../.. /L/.checkpoints /L/.checkpoints/C/S " +
			"/L/.checkpoints/D /L/.checkpoints/.at /L/.checkpoints/.at/x /L/.checkpoints/.at/0s/S/A.A /L/S/.versions /L/S/.versions/A.A/1 " +
			"/L/S/LINK /L/.checkpoints/C/S/LINK") {
			for _, query := range []string{"", "q=(&regexp&filter=*<&version=9&from=x&until=x&at=x&codepage=1&done=restore-x",
				"q=o&view=ebcdic&record=" + most + "&skip=" + most + "&until=" + most + "&value=x&before=%FF&sort=size", "skip=" + most} {
				if got := s.get("/" + page + path + "?" + query); got.Code >= 500 {
					t.Errorf("%s gave %d: %s", got.address, got.Code, got.text())
				}
			}
		}
	}
}

func TestHistoryAndDiff(t *testing.T) {
	s := newSite(t)
	s.save("L/S/A.A", "same\nrate 5\n", "same\nrate 6\n", "same\nrate 7\nmore\n")
	history := s.get("/browse/L/S/A.A").want(200, "saved version 3").click("History").want(200, "3 versions")
	history.click("Changes").want(200, "+2 −1", "rate 6rate 7")
	s.get("/diff/L/S/A.A?from=3&to=1").want(200, "+1 −2", "rate 7rate 5")
	s.get("/diff/L/S/A.A?from=2&to=2").want(200, "are the same")
	s.get("/browse/L/S/A.A?version=1").want(200, "no longer the current one", "rate 5").click("Raw").want(200, "rate 5")
	history.click("Restore").want(200, "Version 2", "saved again as version 4", "rate 7rate 6").submit().want(200, "Restored", "version 4")
	s.wantMember("L/S/A.A", "same\nrate 6\n")
}

func TestTimeline(t *testing.T) {
	s := newSite(t)
	s.save("L/S/A.A", "rate 5\n")
	s.must(s.library("L").TakeCheckpoint("SPRING"))
	then := time.Now().UTC().Format(time.RFC3339Nano)
	s.save("L/S/A.A", "rate 7\n")
	s.save("L/S/B.A", "new\n")
	timeline := s.get("/timeline/L").want(200, "Added 1 member Current", "Changed 1 member", "Checkpoint SPRING")
	timeline.click("Changed 1 member").want(200, "rate 5rate 7").click("Full diff").want(200, "+1 −1")
	s.get("/timeline/L?at=2001-01-01T00:00").want(404, "The oldest moment")
	for _, start := range []string{"/timeline/L/S?at=" + then, "/browse/L/.checkpoints/SPRING/S"} {
		past := s.get(start).want(200, "As it was", "1 entry")
		past.click("What has changed since").want(200, "Added 1 member, changed 1 member")
		restored := past.click("Restore").want(200, "Replace S/A.A", "Delete S/B.A", "This deletes 1 name").submit()
		s.wantMember("L/S/A.A", "rate 5\n")
		s.wantMember("L/S/B.A", "gone")
		restored.click("Undo").submit().want(200, "Restored")
		s.wantMember("L/S/A.A", "rate 7\n")
		s.wantMember("L/S/B.A", "new\n")
	}
}

func TestRestoreDoesOnlyWhatItShowed(t *testing.T) {
	s := newSite(t)
	s.save("L/S/A.A", "one")
	s.must(s.library("L").TakeCheckpoint("C"))
	s.save("L/S/A.A", "two")
	preview := s.get("/restore/L/.checkpoints/C").want(200)
	s.save("L/S/LATER.A", "not on the page")
	again := preview.submit().want(200, "Nothing was restored", "Delete S/LATER.A")
	s.wantMember("L/S/A.A", "two")
	again.submit().want(200, "Restored")
	s.wantMember("L/S/A.A", "one")
}

// The same address can stand for another state by the time that the button is pressed.
func TestRestoreGoesOnlyToTheTimeItShowed(t *testing.T) {
	s := newSite(t)
	s.save("L/S/dir/A.A", "shown")
	s.remove("L/S/dir")
	preview := s.get("/restore/L/S/dir").want(200, "Bring back S/dir/A.A")
	s.save("L/S/dir/A.A", "never shown")
	s.remove("L/S/dir")
	again := preview.submit().want(200, "Nothing was restored")
	s.wantMember("L/S/dir/A.A", "gone")
	again.submit().want(200, "Restored")
	s.wantMember("L/S/dir/A.A", "never shown")
}

func TestDeletedThingsComeBack(t *testing.T) {
	s := newSite(t)
	s.save("L/S/KEPT.A", "kept")
	s.save("L/S/dir/A.A", "a")
	s.save("L/S/dir/B.A", "b")
	s.remove("L/S/dir")
	s.get("/browse/L/S/dir").want(404, "This was deleted")
	preview := s.get("/deleted/L").want(200, "S/dir 2 members").click("Restore").want(200, "Bring back S/dir/B.A")
	s.wantMember("L/S/dir/A.A", "gone")
	preview.submit().want(200, "Restored", "2 entries")
	s.wantMember("L/S/dir/A.A", "a")
	preview.submit().want(409, "is not deleted")

	s.must(s.store.Remove("L"))
	s.get("/browse/L/S").want(404, "The library L was deleted")
	s.save("L/S/NAMESAKE.A", "namesake")
	s.get("/deleted/").click("Restore").want(200, "Another library has this name").submit().want(200, "Restored")
	s.wantMember("L/S/KEPT.A", "kept")
}

func TestUpload(t *testing.T) {
	s := newSite(t)
	s.do(s.uploadRequest("/upload/", `L\S`, "A.A", "dir/B.A")).want(200, "Added 2 members")
	s.do(s.uploadRequest("/upload/L/S", "../../up", "A.A")).want(200, "Added 1 member")
	s.do(s.uploadRequest("/upload/L/S", "", "A.A")).want(200, "Replaced 1 member")
	s.wantMember("L/S/dir/B.A", "dir/B.A")
	s.wantMember("L/S/up/A.A", "A.A")

	s.do(s.uploadRequest("/upload/L", "", "C.A")).want(400, "only sublibraries")
	s.do(s.uploadRequest("/upload/L/S", "", "C.A", "../D.A")).want(400, `done "../D.A" is not a name`)
	s.do(s.uploadRequest("/upload/L/S", "")).want(400, "No file").click("Back to the upload").want(200, "Upload to L/S")
	s.do(s.uploadRequest("/upload/L/S", ".versions", "C.A")).want(403)
	many := make([]string, maxUploadFiles+1)
	for i := range many {
		many[i] = itoa(i)
	}
	s.do(s.uploadRequest("/upload/L/S", "", many...)).want(413, "10,000 files")
	huge := s.uploadRequest("/upload/L/S", "", "C.A")
	huge.ContentLength = 2 * maxUploadBytes
	s.do(huge).want(413, "1 GiB")
	for cut := int64(5); cut < s.uploadRequest("/", "", "C.A", "D.A").ContentLength-4; cut += 7 {
		r := s.uploadRequest("/upload/L/S", "", "C.A", "D.A")
		r.Body = io.NopCloser(io.LimitReader(r.Body, r.ContentLength-cut))
		s.do(r).want(400)
	}
	ctx, leave := context.WithCancel(t.Context())
	leave()
	s.do(s.uploadRequest("/upload/L/S", "", "C.A").WithContext(ctx))
	s.wantMember("L/S/C.A", "gone")
	files, err := os.ReadDir(s.store.Dir())
	if len(files) != 1 || err != nil {
		t.Errorf("the store has %v, %v", files, err)
	}
}

func TestFrozenLibraryOffersNoChange(t *testing.T) {
	s := newSite(t)
	s.save("L/S/A.A", "one", "two")
	s.library("L").Freeze(errors.New("another writer has it"))
	const why = "The library is read-only: another writer has it."
	for _, address := range []string{"/browse/L/S", "/history/L/S/A.A", "/timeline/L"} {
		if text := s.get(address).want(200, why).text(); strings.Contains(text, "Upload") || strings.Contains(text, "Restore") {
			t.Errorf("%s says: %s", address, text)
		}
	}
	s.get("/upload/L/S").want(403, why)
	s.get("/restore/L/S/A.A?version=1").want(403, why)
	s.get("/storage/L").submit().want(200, "Sound")
	s.get("/").want(200, "Upload")
	s.library("L").Freeze(nil)
	s.get("/browse/L/S").want(200, "Upload")
}

// awayReplica is a synchronous replica in an outage.
type awayReplica struct{}

func (awayReplica) Committed(*core.Snapshot) {}
func (awayReplica) Await(int64) error        { return core.ErrUnsent }
func (awayReplica) Yield() bool              { return false }
func (awayReplica) Close() error             { return nil }

func TestAnUnsentChangeIsNotCalledAFailure(t *testing.T) {
	s := newSite(t)
	s.save("L/S/A.A", "one")
	s.library("L").SetReplicator(awayReplica{})
	defer s.library("L").SetReplicator(nil)
	const done = "Done, but the replica does not have it yet"
	if text := s.do(s.uploadRequest("/upload/L/S", "", "A.A")).want(500, done).text(); strings.Contains(text, "Back to") {
		t.Errorf("the page says: %s", text)
	}
	s.wantMember("L/S/A.A", "A.A")
	s.get("/restore/L/S/A.A?version=1").submit().want(500, done)
	s.wantMember("L/S/A.A", "one")
}

func TestStorage(t *testing.T) {
	s := newSite(t)
	s.save("L/S/A.A", "one", "two")
	s.get("/storage/L").want(200, "1 earlier version", "None is recorded", "No replica", "Scattered: 0 of").
		submit().want(200, "Sound", "blocks verified")
	s.must(s.store.Discard("L"))
	s.save("L/S/A.A", "another library of the name")
	s.get("/storage/L").want(200, "None is recorded")
}

func TestStorageCountsMomentsAsHistory(t *testing.T) {
	s := newSite(t)
	s.save("L/S/A.A", "one", "two", "three")
	stats, err := ops.Stats(s.library("L"))
	if err != nil || stats.MomentBytes == 0 {
		t.Fatalf("the moments take %d bytes, %v", stats.MomentBytes, err)
	}
	s.get("/storage/L").want(200, "Moments and checkpoints "+formatSize(stats.MomentBytes),
		"share"+percent(stats.MomentBytes+stats.History.Bytes, stats.UsedBytes, 1))
}

func TestArchive(t *testing.T) {
	s := newSite(t)
	s.handler.Source = ops.Source{Archive: fstest.MapFS{"PDS/MEMBER": {Data: []byte("text\n")}}}
	s.get("/").want(200, "1 entry").click("PDS").click("MEMBER").want(200, "text")
	s.get("/search/?q=TEXT").want(200, "1 result", "PDS/MEMBER")
	s.do(s.uploadRequest("/upload/PDS", "", "A")).want(404)
	s.crawl(func(page answer) { page.want(200) })
}
