package core_test

import (
	"errors"
	"fmt"
	"io/fs"
	"log"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/librfs/librfs/core"
)

func ExampleCursor() {
	lib := payroll()
	defer lib.Close()
	err := lib.Update(func(tx *core.Tx) error {
		c := tx.Cursor()
		if _, err := c.GetUnique(core.Qualifier{Level: core.SublibraryLevel, Name: "PAYROLL"},
			core.Qualifier{Level: core.MemberLevel, Name: "TAX.A"}); err != nil {
			return err
		}
		return c.Insert(core.Segment{Level: core.RecordLevel, Data: []byte("    END")})
	})
	if err != nil {
		log.Fatal(err)
	}
	err = lib.View(func(tx *core.Tx) error {
		c := tx.Cursor()
		_, err := c.GetUnique(core.Qualifier{
			Level: core.MemberLevel,
			Where: func(s core.Segment) bool { return strings.HasSuffix(s.Member, ".A") },
		})
		for err == nil {
			var s core.Segment
			if s, err = c.GetNextWithinParent(); err == nil {
				fmt.Printf("%s %d %s\n", s.Member, s.Record, s.Data)
			}
		}
		return err
	})
	if !errors.Is(err, core.ErrEnd) {
		log.Fatal(err)
	}
	// Output:
	// TAX.A 1 TAX CSECT
	// TAX.A 2     END
}

// inCursorLibrary runs fn in a transaction on a small library, and checks that.
func inCursorLibrary(t *testing.T, fn func(tx *core.Tx, c *core.Cursor)) {
	t.Helper()
	lib := payroll()
	defer lib.Close()
	err := lib.Update(func(tx *core.Tx) error {
		c := tx.Cursor()
		sub, err := c.GetUnique()
		_, folderErr := tx.Create(sub.Info.ID, "inc", core.Info{Mode: fs.ModeDir | 0o755})
		_, linkErr := tx.Symlink(sub.Info.ID, "LINK", core.Info{}, "TAX.A")
		err = errors.Join(err, folderErr, linkErr,
			c.Insert(core.Segment{Level: core.MemberLevel, Member: "inc/X.H", Data: []byte("x\n\nz")}),
			c.Insert(core.Segment{Level: core.MemberLevel, Member: "NONE.B"}),
			c.Insert(core.Segment{Level: core.SublibraryLevel, Sublibrary: "TEST"}),
			c.Insert(core.Segment{Level: core.MemberLevel, Member: "TAX.A", Data: []byte("t\n")}))
		if err == nil {
			fn(tx, tx.Cursor())
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	if report, err := lib.Check(t.Context(), nil); err != nil || !report.Sound() {
		t.Fatal(err, report.Defects)
	}
}

func wantSegments(t *testing.T, want string, get func(...core.Qualifier) (core.Segment, error), q ...core.Qualifier) {
	t.Helper()
	var keys []string
	s, err := get(q...)
	for ; err == nil; s, err = get(q...) {
		keys = append(keys, []string{
			s.Sublibrary, s.Sublibrary + "/" + s.Member, fmt.Sprintf("%d=%s", s.Record, s.Data),
		}[s.Level-1])
	}
	if got := strings.Join(keys, "|"); got != want || !errors.Is(err, core.ErrEnd) {
		t.Errorf("got %s and %v\nwant %s", got, err, want)
	}
}

func wantCursorError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func errorOfGet(_ core.Segment, err error) error { return err }

var (
	anyMember = core.Qualifier{Level: core.MemberLevel}
	anyRecord = core.Qualifier{Level: core.RecordLevel}
	inFolder  = core.Qualifier{Level: core.MemberLevel, Name: "inc/X.H"}
)

func TestCursorSearches(t *testing.T) {
	inCursorLibrary(t, func(tx *core.Tx, c *core.Cursor) {
		wantCursorError(t, errorOfGet(c.GetNextWithinParent()), core.ErrNoPosition)
		wantSegments(t,
			"PAYROLL|PAYROLL/inc/X.H|1=x|2=|3=z|PAYROLL/TAX.A|1=TAX CSECT|PAYROLL/NONE.B|TEST|TEST/TAX.A|1=t",
			c.GetNext)
		wantSegments(t, "PAYROLL/TAX.A|TEST/TAX.A",
			tx.Cursor().GetNext, core.Qualifier{Level: core.MemberLevel, Name: "TAX.A"})
		wantSegments(t, "1=x|1=TAX CSECT|1=t", tx.Cursor().GetNext, core.Qualifier{Level: core.RecordLevel, Record: 1})
		wantSegments(t, "1=t", tx.Cursor().GetNext, core.Qualifier{Level: core.SublibraryLevel,
			Name: "TEST"}, anyRecord)
		wantSegments(t, "2=", tx.Cursor().GetNext, core.Qualifier{
			Level: core.RecordLevel, Where: func(s core.Segment) bool { return len(s.Data) == 0 },
		})

		wantCursorError(t, errorOfGet(c.GetUnique()), nil)
		wantSegments(t, "PAYROLL/inc/X.H|PAYROLL/TAX.A|PAYROLL/NONE.B", c.GetNextWithinParent, anyMember)
		wantCursorError(t, errorOfGet(c.GetUnique(inFolder)), nil)
		wantCursorError(t, errorOfGet(c.GetUnique(core.Qualifier{Level: core.MemberLevel, Name: "inc"})), core.ErrEnd)
		wantSegments(t, "1=x|2=|3=z", c.GetNextWithinParent)
		wantCursorError(t, errorOfGet(c.GetNext(anyRecord, anyMember)), fs.ErrInvalid)
	})
}

func TestCursorChanges(t *testing.T) {
	inCursorLibrary(t, func(tx *core.Tx, c *core.Cursor) {
		wantCursorError(t, c.Delete(), core.ErrNoPosition)
		s, err := c.GetUnique(inFolder, anyRecord)
		wantCursorError(t, errors.Join(err, tx.SetAttr(s.Info.ID, "user.a", []byte("kept"))), nil)
		wantCursorError(t, c.Replace([]byte("two\nlines")), fs.ErrInvalid)
		wantCursorError(t, c.Insert(core.Segment{Level: core.MemberLevel, Member: "TAX.A"}), fs.ErrExist)
		wantCursorError(t, c.Insert(core.Segment{Level: core.MemberLevel, Member: "../TEST/B"}), fs.ErrInvalid)
		wantCursorError(t, c.Insert(core.Segment{Level: core.RecordLevel, Record: 5}), fs.ErrInvalid)

		other := tx.Cursor()
		wantCursorError(t, errorOfGet(other.GetUnique(inFolder, anyRecord)), nil)
		wantCursorError(t, c.Replace([]byte("longer")), nil)
		wantCursorError(t, other.Delete(), core.ErrStale)
		wantSegments(t, "2=|3=z", other.GetNext, inFolder, anyRecord)
		s, _ = c.GetUnique(inFolder)
		if value, err := tx.Attr(s.Info.ID, "user.a"); string(value) != "kept" {
			t.Errorf("the attribute is %q, %v", value, err)
		}

		wantCursorError(t, c.Delete(), nil)
		wantCursorError(t, c.Delete(), core.ErrNoPosition)
		wantCursorError(t, errorOfGet(c.GetNext()), nil)
		wantCursorError(t, c.Replace(make([]byte, core.MaxRecord+1)), nil)
		wantCursorError(t, errorOfGet(c.GetNext()), core.ErrTooLarge)
		wantCursorError(t, errorOfGet(c.GetUnique()), nil)
		wantCursorError(t, c.Delete(), nil)
		wantSegments(t, "TEST|TEST/TAX.A|1=t", c.GetNext)
	})
}

func TestCursorKeepsToItsCommit(t *testing.T) {
	lib := payroll()
	defer lib.Close()
	wantCursorError(t, lib.View(func(tx *core.Tx) error {
		c := tx.Cursor()
		wantCursorError(t, errorOfGet(c.GetUnique()), nil)
		wantCursorError(t, c.Delete(), core.ErrReadOnly)
		err := lib.Update(func(tx *core.Tx) error { return tx.RemoveAll(core.Root, "PAYROLL") })
		wantSegments(t, "PAYROLL/TAX.A|1=TAX CSECT", c.GetNext)
		return err
	}), nil)
}

func TestCursorEditsMatchAModel(t *testing.T) {
	for seed := range uint64(20) {
		inCursorLibrary(t, func(_ *core.Tx, c *core.Cursor) {
			rng, lines := rand.New(rand.NewPCG(seed, 0)), []string{"x", "", "z"}
			for range 25 {
				i, text := rng.IntN(len(lines)+1), strings.Repeat("ab", rng.IntN(3)*rng.IntN(3000))
				var err error
				if i == len(lines) || rng.IntN(3) == 0 {
					err = c.Insert(core.Segment{
						Level: core.RecordLevel, Sublibrary: "PAYROLL", Member: inFolder.Name,
						Record: int64(i + 1), Data: []byte(text),
					})
					lines, i = slices.Insert(lines, i, text), i+1
				} else if _, err = c.GetUnique(inFolder, core.Qualifier{Level: core.RecordLevel,
					Record: int64(i + 1)}); rng.IntN(2) == 0 {
					err, lines = errors.Join(err, c.Delete()), slices.Delete(lines, i, i+1)
				} else {
					err, lines[i], i = errors.Join(err, c.Replace([]byte(text))), text, i+1
				}
				wantCursorError(t, err, nil)
				var rest []string
				for ; i < len(lines); i++ {
					rest = append(rest, fmt.Sprintf("%d=%s", i+1, lines[i]))
				}
				wantSegments(t, strings.Join(rest, "|"), c.GetNext, inFolder, anyRecord)
			}
		})
	}
}

func TestCursorEditsOfOneTransactionMakeOneVersion(t *testing.T) {
	lib := payroll()
	defer lib.Close()
	wantCursorError(t, lib.Update(func(tx *core.Tx) error {
		c := tx.Cursor()
		err := errors.Join(errorOfGet(c.GetUnique(anyRecord)), c.Replace([]byte("A")),
			c.Insert(core.Segment{Level: core.RecordLevel}), c.Replace([]byte("B")))
		for i := range 30 {
			err = errors.Join(err, c.Replace(fmt.Append(nil, i)))
		}
		if h, _ := tx.History("PAYROLL/TAX.A"); len(h.Versions) != 2 || h.Versions[0].Number != 1 {
			t.Errorf("want the first version and one more, got %v", h.Versions)
		}
		return err
	}), nil)
}
