package libr_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/decktest"
)

func update(t *testing.T, store *catalog.Store, fn func(*core.Tx) error) {
	t.Helper()
	lib, err := store.Library("L")
	if err == nil {
		err = lib.Update(fn)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, store *catalog.Store, deck string, o libr.Options, code int, text string) {
	t.Helper()
	if got, list := run(t, store, deck, o); got != code || !strings.Contains(list, text) {
		t.Fatalf("code %d, want %d and %q:\n%.2000s", got, code, text, list)
	}
}

func TestEachCommandMakesOneVersionInTheUsersName(t *testing.T) {
	for _, atomic := range []bool{false, true} {
		store := decktest.NewStore(t)
		decktest.Put(t, store, "L/S/OTHER.A", "other\n", nil)
		deck := "CATALOG X.A DATA=YES\none\n/+\nCATALOG X.A R=Y\ntwo\n/+\nUPDATE X.A SAVE=OLD.A\n)END\n" +
			"CONNECT S=L.S:L.S\nCOPY OTHER.A:X.A R=Y\nLOCK X.A LOCKID=ME"
		expect(t, store, deck, libr.Options{Sublibrary: "L.S", UID: 1234, Atomic: atomic}, libr.OK, "")
		update(t, store, func(tx *core.Tx) error {
			h, err := tx.History("S/X.A")
			if len(h.Versions) != 4 || h.Versions[0].By != 1234 || h.Versions[3].By != 1234 {
				t.Errorf("atomic %v: %+v", atomic, h.Versions)
			}
			return err
		})
	}
}

func TestWriteControlGoesByTheUser(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/S/X.A", "", nil)
	update(t, store, func(tx *core.Tx) error {
		tx.As(1)
		if err := tx.Set(core.Scope{}, "write-control", "on"); err != nil {
			return err
		}
		return tx.CheckOut("S/X.A", 0, "")
	})
	expect(t, store, "CATALOG X.A R=Y\nx\n/+", libr.Options{Sublibrary: "L.S", UID: 2}, libr.Failed, "\nL163I ")
	expect(t, store, "CATALOG X.A R=Y\nx\n/+", libr.Options{Sublibrary: "L.S", UID: 1}, libr.OK, "")
}

func TestOldVersionsGiveWayToACommand(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/S/", "", map[string]string{"max": "2097152"})
	update(t, store, func(tx *core.Tx) error { return tx.Set(core.Scope{}, "storage", "full") })
	deck := "CATALOG X.A\n" + noise(9000) + "/+\n"
	for step := range 9 {
		deck += "UPDATE X.A C=73:80 SE=" + string(rune('1'+step)) + "\n)END\n"
	}
	code, list := run(t, store, deck, libr.Options{Sublibrary: "L.S"})
	if text := decktest.Read(t, store, "L/S/X.A"); code != libr.OK || strings.Count(list, "UPDATED") != 9 || len(text) != 9000*81 {
		t.Errorf("code %d, %d bytes:\n%s", code, len(text), list)
	}
}

func TestALibraryWithACheckpointIsNotDeleted(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/S/", "", nil)
	lib, _ := store.Library("L")
	if err := lib.TakeCheckpoint("FRIDAY"); err != nil {
		t.Fatal(err)
	}
	expect(t, store, "DELETE L=L", libr.Options{}, libr.Failed, "checkpoint FRIDAY")
	expect(t, store, "DEFINE L=L R=Y", libr.Options{}, libr.OK, "EMPTIED")
}

func TestCondensingShrinksTheFile(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/S/", "", nil)
	update(t, store, func(tx *core.Tx) error { return tx.Set(core.Scope{}, "history", "off") })
	size := func() int64 {
		info, err := os.Stat(filepath.Join(store.Dir(), "L.libr"))
		if err != nil {
			t.Fatal(err)
		}
		return info.Size()
	}
	o := libr.Options{Sublibrary: "L.S"}
	expect(t, store, "CATALOG BIG.A\n"+noise(300_000)+"/+\nCATALOG LAST.A\n"+noise(1000)+"/+\nDELETE BIG.A", o, libr.OK, "")
	before := size()
	expect(t, store, "// EXEC MAINT\n CONDS SL", o, libr.OK, "")
	if after := size(); after > before/2 || decktest.Read(t, store, "L/S/LAST.A") != noise(1000) {
		t.Errorf("from %d bytes to %d", before, after)
	}
}

func TestAMembersOwnCodePage(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/S/X.A", "€\n", nil)
	o := libr.Options{Sublibrary: "L.S"}
	expect(t, store, "LIST X.A FORMAT=HEX", o, libr.Failed, "not in code page 1047")
	update(t, store, func(tx *core.Tx) error {
		info, _ := tx.Resolve("S/X.A")
		if libr.SetCodePage(tx, info.ID, 999) == nil || libr.SetCodePage(tx, info.Parent, 37) == nil {
			t.Error("a bad code page was set")
		}
		err := libr.SetCodePage(tx, info.ID, 1140)
		if page, _ := libr.CodePage(tx, info.ID); page != 1140 {
			t.Errorf("the code page is %d", page)
		}
		return err
	})
	expect(t, store, "LIST X.A FORMAT=HEX", o, libr.OK, "€\n94")
	expect(t, store, "CATALOG X.A R=Y\n[\n/+\nLIST X.A FORMAT=HEX", o, libr.OK, "[\nB4")
}

func TestAllocNeverShrinksALibraryBelowWhatItHolds(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/S/BIG.A", noise(100_000), nil)
	o := libr.Options{Sublibrary: "L.S"}
	expect(t, store, "// EXEC MAINT\n ALLOC SL=4096(20)", o, libr.Warning, "already needs")
	expect(t, store, "// EXEC CORGZ\n ALLOC SL=40960(20)\n/*\n// EXEC LIBR\n LD L=L O=STATUS", o, libr.OK, "LIMIT 20480")
}
