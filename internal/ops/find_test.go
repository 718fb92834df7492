package ops

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/mask"
	"github.com/librfs/librfs/internal/timespec"
)

func (f fixture) mask(text string) mask.Mask {
	m, err := mask.Parse(text)
	f.must(err)
	return m
}

// find returns PATH:VERSION for each match, and "unreadable" for each part that is.
func (f fixture) find(ctx context.Context, q Query) (string, error) {
	var words []string
	found := func(match Found) error {
		words = append(words, fmt.Sprint(match.Path, ":", match.Version.Number))
		return nil
	}
	err := Find(ctx, f.store, q, found, func(error) { words = append(words, "unreadable") })
	return strings.Join(words, " "), err
}

func TestFind(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/TAX.A", "1", "22")
	f.checkIn("L/S/TAX.A", "V1")
	f.save("L/S/TAX.A", "333")
	f.set("L/S/TAX.A", "secondary=CALC:ENTRY,INIT")
	f.save("L/S/TAX.OBJ", "")
	f.lock("L/S/TAX.OBJ", "FROZEN")
	f.save("L/S/OLD.A", "1")
	f.remove("L/S/OLD.A")
	f.save("M/a*/f/PAY.A", "1")
	f.save("M/ab/PAY.A", "1")
	_, err := CheckOut(t.Context(), f.store, stranger, ParsePath("M/ab/PAY.A"), CheckOutOptions{})
	f.must(err)
	longAgo := timespec.Period{Last: time.Unix(1, 0)}
	for _, c := range []struct {
		query Query
		want  string
	}{
		{Query{Mask: "TAX"}, "L/S/TAX.A:3 L/S/TAX.OBJ:1"},
		{Query{Mask: "L/*/*.-A"}, "L/S/TAX.OBJ:1"},
		{Query{Mask: "M/a*"}, "M/a*/f/PAY.A:1"}, // A directory's path is no mask.
		{Query{Mask: "M/a*/"}, "M/a*/f/PAY.A:1"},
		{Query{Mask: "M/a?/"}, "M/a*/f/PAY.A:1 M/ab/PAY.A:1"},
		{Query{Name: f.mask("T*"), Type: f.mask("A")}, "L/S/TAX.A:3"},
		{Query{Deleted: true}, "L/S/OLD.A:1"},
		{Query{Lock: f.mask("*")}, "L/S/TAX.OBJ:1"},
		{Query{Holder: f.mask("70002")}, "M/ab/PAY.A:1"},
		{Query{Holder: f.mask("-70002")}, ""},
		{Query{Secondary: f.mask("CALC"), Attribute: f.mask("ENTRY")}, "L/S/TAX.A:3"},
		{Query{Secondary: f.mask("INIT"), Attribute: f.mask("ENTRY")}, ""},
		{Query{Mask: "TAX.A", Version: "*LOW"}, "L/S/TAX.A:2"},
		{Query{Mask: "TAX", Version: "V*HIGH"}, "L/S/TAX.A:2"},
		{Query{Mask: "TAX.A", Version: "-V1"}, "L/S/TAX.A:1 L/S/TAX.A:3"},
		{Query{Version: "*", MinSize: 2, MaxSize: new(int64(2))}, "L/S/TAX.A:2"},
		{Query{MaxSize: new(int64(0))}, "L/S/TAX.OBJ:1"},
		{Query{Modified: longAgo}, ""},
		{Query{Created: longAgo}, ""},
	} {
		if got, err := f.find(t.Context(), c.query); got != c.want || err != nil {
			t.Errorf("%+v finds %q, %v; want %q", c.query, got, err, c.want)
		}
	}
	_, err = f.find(t.Context(), Query{Mask: "X/"})
	f.refused(err, "no library matches X")
	_, err = f.find(t.Context(), Query{Version: "<1"})
	f.refused(err, "has no >")
	if _, err := f.find(interrupted(), Query{}); !errors.Is(err, context.Canceled) {
		t.Errorf("interrupted: got %v", err)
	}
}

func TestFindGoesOnAfterAnUnreadableLibrary(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/A", "1")
	broken := filepath.Join(f.store.Dir(), "BROKEN.libr")
	f.must(os.WriteFile(broken, []byte("no library"), 0o600))
	defer os.Remove(broken)
	if got, err := f.find(t.Context(), Query{}); got != "unreadable L/S/A:1" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestListCommits(t *testing.T) {
	f, dir := newFixture(t), t.TempDir()
	f.save("L/S/A", "1")
	f.must(f.library("L").StartJournal(dir))
	f.save("L/S/A", "2")
	f.save("L/S/B", "1")
	_, err := Revert(t.Context(), f.store, stranger, ParsePath("L/S/A"), "1", false)
	f.must(err)
	stats, err := Stats(f.library("L"))
	f.must(err)
	for _, c := range []struct {
		filter CommitFilter
		want   string
	}{
		{CommitFilter{}, "MS/A AS/B MS/A "},
		{CommitFilter{Member: f.mask("B")}, "AS/B "},
		{CommitFilter{Member: f.mask("-B")}, "MS/A MS/A "},
		{CommitFilter{User: &stranger.UID}, "MS/A "},
		{CommitFilter{First: stats.Commit - 1, Last: stats.Commit - 1}, "AS/B "},
		{CommitFilter{Time: timespec.Period{Last: time.Unix(1, 0)}}, ""},
	} {
		var got string
		list := func(commit core.Commit) error {
			for _, change := range commit.Changes {
				got += string(change.Kind) + change.Path + " "
			}
			return nil
		}
		gap := func(first, last int64) { t.Errorf("commits %d to %d are missing", first, last) }
		if err := ListCommits(t.Context(), stats.Journal, c.filter, list, gap); got != c.want || err != nil {
			t.Errorf("%+v lists %q, %v; want %q", c.filter, got, err, c.want)
		}
	}
}
