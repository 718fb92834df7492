package ops

import (
	"archive/zip"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/librfs/librfs/core"
)

// listPage returns one page of the directory L/S of a source.
func (f fixture) listPage(s Source, query ListQuery) (page Listing) {
	f.Helper()
	f.must(s.View(s.ParsePath("L/S"), func(n Node) (err error) {
		page, err = n.List(f.Context(), query)
		return err
	}))
	return page
}

func rowNames(rows []Row) (names []string) {
	for _, row := range rows {
		names = append(names, row.Name)
	}
	return names
}

// Paging on to the end and back again must give what sorting everything gives.
func TestPagesAgreeWithAPlainSort(t *testing.T) {
	t.Run("any types", func(t *testing.T) { testPages(t, 150, "ab.Z-", "") })
	t.Run("few types", func(t *testing.T) { testPages(t, 150, "aZ.-$", "", ".", ".A", ".z") })
	var many []string
	for i := range 10 * maxMergedTypes {
		many = append(many, fmt.Sprint(".", i))
	}
	t.Run("too many types to merge", func(t *testing.T) { testPages(t, 2*maxMergedTypes, "aZ", many...) })
}

// testPages pages through names that are some of the letters and one of the endings.
func testPages(t *testing.T, count int, letters string, endings ...string) {
	f := newFixture(t)
	random := rand.New(rand.NewPCG(1, 2))
	archive := fstest.MapFS{}
	var all []core.Info
	f.save("L/S/first", "")
	f.change("L/S", func(tx *core.Tx, dir core.Info) error {
		for len(all) < count {
			var name []byte
			for range 1 + random.IntN(5) {
				name = append(name, letters[random.IntN(len(letters))])
			}
			name = append(name, endings[random.IntN(len(endings))]...)
			if _, taken := archive["L/S/"+string(name)]; taken || len(bytes.Trim(name, ".")) == 0 {
				continue
			}
			file := &fstest.MapFile{Data: make([]byte, random.IntN(9)), ModTime: time.Unix(1e9+random.Int64N(9), 0)}
			info, err := tx.Put(dir.ID, string(name), core.Info{Mode: 0o644, Modified: file.ModTime}, bytes.NewReader(file.Data))
			if err != nil {
				return err
			}
			archive["L/S/"+info.Name], all = file, append(all, info)
		}
		return tx.Remove(dir.ID, "first")
	})
	orders := map[SortKey]func(a, b core.Info) int{
		ByType:     func(core.Info, core.Info) int { return 0 },
		ByName:     func(a, b core.Info) int { return strings.Compare(a.Name, b.Name) },
		BySize:     func(a, b core.Info) int { return cmp.Compare(a.Size, b.Size) },
		ByModified: func(a, b core.Info) int { return a.Modified.Compare(b.Modified) },
	}
	for key, order := range orders {
		slices.SortFunc(all, func(a, b core.Info) int { return cmp.Or(order(a, b), core.CompareNames(a.Name, b.Name)) })
		for _, part := range []string{"", "z"} {
			var want []string
			for _, info := range all {
				if strings.Contains(strings.ToLower(info.Name), part) {
					want = append(want, info.Name)
				}
			}
			filter, err := ParseNameFilter(part)
			f.must(err)
			for _, descending := range []bool{false, true} {
				for _, source := range []Source{{Store: f.store}, {Archive: archive}} {
					f.wantPages(source, ListQuery{Sort: key, Descending: descending, Filter: filter, Limit: count / 20}, want)
				}
				slices.Reverse(want)
			}
		}
	}
}

func (f fixture) wantPages(source Source, query ListQuery, want []string) {
	f.Helper()
	page := f.listPage(source, query)
	on := rowNames(page.Rows)
	for page.MoreAfter {
		query.From = page.Rows[len(page.Rows)-1].Bookmark
		page = f.listPage(source, query)
		on = append(on, rowNames(page.Rows)...)
	}
	back := rowNames(page.Rows)
	for page.MoreBefore {
		query.From, query.Backward = page.Rows[0].Bookmark, true
		page = f.listPage(source, query)
		back = append(rowNames(page.Rows), back...)
	}
	if !slices.Equal(on, want) || !slices.Equal(back, want) {
		f.Fatalf("%+v gave\n%q and back\n%q; want\n%q", query, on, back, want)
	}
}

func TestSearch(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/TAX.A", "one\nThe RATE is 5\n"+strings.Repeat("rate\n", 6))
	f.save("L/S/sub/RATES.DATA", "nothing\n")
	f.save("L/S/BINARY.OBJ", "rate\x00")
	f.save("M/S/OTHER.A", "a rate.\nänderung\n")
	search := func(path string, query SearchQuery) string {
		query.Limit = cmp.Or(query.Limit, 10)
		found, err := Source{Store: f.store}.Search(t.Context(), ParsePath(path), query)
		f.must(err)
		var text []string
		for _, hit := range found.Hits {
			text = append(text, fmt.Sprintf("%s:%d+%d", hit.Path, len(hit.Lines), hit.MoreLines))
		}
		return fmt.Sprint(text, found.More, found.NotText)
	}
	for _, c := range []struct {
		path  string
		query SearchQuery
		want  string
	}{
		{"", SearchQuery{Text: "rate"}, "[L/S/sub/RATES.DATA:0+0 L/S/TAX.A:5+2 M/S/OTHER.A:1+0] false 1"},
		{"", SearchQuery{Text: "rate", Limit: 1}, "[L/S/sub/RATES.DATA:0+0] true 0"},
		{"M", SearchQuery{Text: "A RaTe"}, "[M/S/OTHER.A:1+0] false 0"},
		{"M", SearchQuery{Text: "ÄNDERUNG"}, "[M/S/OTHER.A:1+0] false 0"},
		{"M", SearchQuery{Text: "RATE", MatchCase: true}, "[] false 0"},
		{"", SearchQuery{Text: "rate."}, "[M/S/OTHER.A:1+0] false 1"},
		{"L", SearchQuery{Text: `is \d$`, Regexp: true}, "[L/S/TAX.A:1+0] false 1"},
		{"", SearchQuery{Text: "*.a", NamesOnly: true}, "[L/S/TAX.A:0+0 M/S/OTHER.A:0+0] false 0"},
	} {
		if got := search(c.path, c.query); got != c.want {
			t.Errorf("%+v in %q found %s, want %s", c.query, c.path, got, c.want)
		}
	}
	if _, err := (Source{Store: f.store}).Search(interrupted(), Path{}, SearchQuery{Text: "x"}); !errors.Is(err, context.Canceled) {
		t.Errorf("an interrupted search ended with %v", err)
	}
}

func TestZipKeepsEveryNameInside(t *testing.T) {
	f := newFixture(t)
	for _, name := range []string{`..\..\up`, `.._.._up`, `C:x`, `.. /in`, `sub/A.A`} {
		f.save("L/S/"+name, name)
	}
	f.change("L/S", func(tx *core.Tx, dir core.Info) error {
		_, inside := tx.Symlink(dir.ID, "alias", core.Info{}, "sub/A.A")
		_, outside := tx.Symlink(dir.ID, "away", core.Info{}, "/etc/passwd")
		return errors.Join(inside, outside)
	})
	var file bytes.Buffer
	f.must(Source{Store: f.store}.View(ParsePath("L/S"), func(n Node) error { return n.Zip(t.Context(), &file, "S") }))
	unpacked, err := zip.NewReader(bytes.NewReader(file.Bytes()), int64(file.Len()))
	f.must(err)
	got := map[string]string{}
	for _, entry := range unpacked.File {
		r, err := entry.Open()
		f.must(err)
		contents, err := io.ReadAll(r)
		f.must(err)
		if entry.Mode().Type() != fs.ModeDir {
			got[entry.Name] = string(contents)
		}
	}
	if notes := got[ZipNotesName]; !strings.Contains(notes, "left out: L/S/away") || strings.Count(notes, "renamed") != 3 {
		t.Errorf("the notes are %q", notes)
	}
	delete(got, ZipNotesName)
	want := map[string]string{
		"S/_.._.._up": `..\..\up`, "S/.._.._up": ".._.._up", "S/C_x": "C:x", "S/_.. _/in": ".. /in",
		"S/sub/A.A": "sub/A.A", "S/alias": "sub/A.A",
	}
	if !maps.Equal(got, want) {
		t.Errorf("the zip has %q, want %q", got, want)
	}
}

func TestUploadIsAllOrNothing(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/OLD.A", "old")
	f.save("L/S/LOCKED.A", "locked")
	f.lock("L/S/LOCKED.A", "KEY")
	upload := func(names ...string) (Uploaded, error) {
		u, err := NewUpload(f.store)
		f.must(err)
		defer func() { f.must(u.Close()) }()
		for _, name := range names {
			if err := u.Add(name, strings.NewReader("new "+name)); err != nil {
				return Uploaded{}, err
			}
		}
		return u.Save(t.Context(), root, ParsePath("L/S"))
	}
	for name, why := range map[string]string{"LOCKED.A": "locked", "../UP.A": "not a name", "/A": "not a name", "OLD.A": "two of"} {
		_, err := upload("OLD.A", name)
		f.refused(err, why)
		f.wantText("L/S/OLD.A", "old")
	}
	if got, err := upload("OLD.A", "sub/NEW.A"); got != (Uploaded{Added: 1, Replaced: 1}) || err != nil {
		t.Fatal(got, err)
	}
	f.wantText("L/S/sub/NEW.A", "new sub/NEW.A")
	f.wantVersions("L/S/OLD.A", 1, 2)
	if uid := f.stat("L/S/OLD.A").UID; uid != owner.UID {
		t.Errorf("the member went to user %d", uid)
	}
}
