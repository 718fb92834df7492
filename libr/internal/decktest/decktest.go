// Package decktest runs the data-driven tests of the deck languages.
//
// A test is a txtar file whose sections are acted on in order, on one store:
//
//	-- put LIB/SUB/NAME [key=value...] --   stores the section as a member
//	-- run TITLE [key=value...] --          runs the section as a deck
//	-- want --                              what that must print and change
//
// A run's want has the listing, the log, the punched cards, the return code and
// each difference in the store. In any section, «hex» stands for those bytes.
// The flag -update rewrites the wants. A file runs once as it is written, and
// once more for each form that a deck may be saved in, to the same effect.
package decktest

import (
	"bytes"
	"encoding/hex"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/aymanbagabas/go-udiff"
	"github.com/rogpeppe/go-internal/txtar"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/libr/internal/member"
)

var update = flag.Bool("update", false, "rewrite the want sections")

// Old is the date of the members that put stores.
var Old = time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC)

// A Run is one run section.
type Run struct {
	Store *catalog.Store
	Deck  io.Reader
	// Args holds the key=value words of the section's name. The harness itself
	// takes "deck=ebcdic", "deck=punched" for what the last run punched, and
	// "forms=no" for a deck that is about its exact bytes.
	Args             map[string]string
	Now              time.Time
	List, Log, Punch bytes.Buffer
}

// Int returns a numeric argument, or 0.
func (r *Run) Int(key string) int {
	n, _ := strconv.Atoi(r.Args[key])
	return n
}

var forms = map[string]func(deck string) (string, error){
	"windows": func(deck string) (string, error) {
		return charmap.Windows1252.NewEncoder().String(eachLine(deck, "%-80s\r\n") + "\x1a")
	},
	"utf16": func(deck string) (string, error) {
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.TrimSuffix(deck, "\n"))
	},
	"ebcdic": func(deck string) (string, error) { return toEBCDIC(deck, 0) },
}

func eachLine(text, format string) string {
	var b strings.Builder
	for line := range strings.Lines(text) {
		fmt.Fprintf(&b, format, strings.TrimSuffix(line, "\n"))
	}
	return b.String()
}

var escape = regexp.MustCompile(`«([0-9A-F]*)»`)

func unescape(text string, as func([]byte) []byte) string {
	return escape.ReplaceAllStringFunc(text, func(m string) string {
		data, _ := hex.DecodeString(escape.FindStringSubmatch(m)[1])
		return string(as(data))
	})
}

func toEBCDIC(deck string, number int) (string, error) {
	page, err := codepage.Lookup(number)
	if err != nil {
		return "", err
	}
	deck = unescape(deck, func(data []byte) []byte { return page.Decode(nil, data) })
	records, err := page.Encode(nil, []byte(eachLine(deck, "%-80s")))
	return string(records), err
}

// Files runs the tests that match pattern. do runs one deck.
func Files(t *testing.T, pattern string, do func(*Run) (int, error)) {
	files, _ := filepath.Glob(pattern)
	if len(files) == 0 {
		t.Fatalf("no file matches %s", pattern)
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txtar"), func(t *testing.T) {
			t.Parallel()
			archive, err := txtar.ParseFile(file)
			must(t, err)
			archive.Files = play(t, archive.Files, "", do)
			if *update {
				must(t, os.WriteFile(file, txtar.Format(archive), 0o644))
			}
			for form := range forms {
				play(t, archive.Files, form, do)
			}
		})
	}
}

// Decks returns the decks of the tests that match pattern, to seed a fuzzer.
func Decks(t testing.TB, pattern string) (decks [][]byte) {
	files, _ := filepath.Glob(pattern)
	for _, file := range files {
		archive, err := txtar.ParseFile(file)
		must(t, err)
		for _, f := range archive.Files {
			if strings.HasPrefix(f.Name, "run ") {
				decks = append(decks, f.Data)
			}
		}
	}
	return decks
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// NewStore returns an empty store that lasts as long as the test.
func NewStore(t testing.TB) *catalog.Store {
	store, err := catalog.Open(t.TempDir(), catalog.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	return store
}

// Check fails the test unless every library is sound.
func Check(t testing.TB, store *catalog.Store) {
	t.Helper()
	names, err := store.Names()
	must(t, err)
	for _, name := range names {
		lib, err := store.Library(name)
		must(t, err)
		if report, err := lib.Check(t.Context(), nil); err != nil || !report.Sound() {
			t.Errorf("library %s: %v %v", name, report.Defects, err)
		}
	}
}

func arguments(name string) (title string, args map[string]string) {
	args = map[string]string{}
	for _, word := range strings.Fields(name)[1:] {
		if key, value, ok := strings.Cut(word, "="); ok && key == strings.ToLower(key) {
			args[key] = value
		} else if title == "" {
			title = word
		}
	}
	return title, args
}

const effects = "=== return code"

// play runs the sections, and returns them with the wants that they got.
func play(t *testing.T, sections []txtar.File, form string, do func(*Run) (int, error)) (played []txtar.File) {
	store, now, punched := NewStore(t), time.Date(2020, 6, 1, 12, 0, 0, 0, time.UTC), ""
	defer Check(t, store)
	for i, section := range sections {
		if section.Name == "want" {
			continue
		}
		played = append(played, section)
		title, args := arguments(section.Name)
		text := unescape(string(section.Data), func(data []byte) []byte { return data })
		if strings.HasPrefix(section.Name, "put ") {
			Put(t, store, title, text, args)
			continue
		}
		now = now.AddDate(0, 0, 1)
		run := &Run{Store: store, Args: args, Now: now}
		var err error
		switch {
		case args["deck"] == "punched":
			text = punched
		case args["deck"] == "ebcdic":
			text, err = toEBCDIC(string(section.Data), run.Int("codepage"))
		case form != "" && args["forms"] != "no":
			text, err = forms[form](text)
		}
		must(t, err)
		run.Deck = strings.NewReader(text)
		before := Contents(t, store)
		code, err := do(run)
		punched = run.Punch.String()
		got, want := run.outcome(code, err)+changes(before, Contents(t, store)), ""
		played = append(played, txtar.File{Name: "want", Data: []byte(got)})
		if i+1 < len(sections) && sections[i+1].Name == "want" {
			want = string(sections[i+1].Data)
		}
		if form != "" {
			_, got, _ = strings.Cut(got, effects)
			_, want, _ = strings.Cut(want, effects)
		}
		if got != want && (form != "" || !*update) {
			t.Errorf("%s %s\n%s", section.Name, form, udiff.Unified("want", "got", want, got))
		}
	}
	return played
}

// measured matches figures that depend on the host or on the engine's layout.
var measured = regexp.MustCompile(`\b(USED|DELAYED|AVAILABLE|HITS|MISSES|READS|WRITES|COMMITS|LBID|needs|space:) \d+( \([+-]?\d+( BYTES)?\))?`)

func (r *Run) outcome(code int, err error) string {
	text := r.List.String()
	if r.Log.Len() > 0 {
		text += "=== log\n" + strings.TrimRight(r.Log.String(), " \n") + "\n"
	}
	text = measured.ReplaceAllString(text, "$1 n") + fmt.Sprintf("%s %d\n", effects, code)
	if err != nil {
		text += fmt.Sprintf("=== error: %v\n", err)
	}
	if r.Punch.Len() > 0 {
		text += "=== punched\n" + show(r.Punch.String(), r.Args["ebcdic"] != "")
	}
	return text
}

// show returns data as indented lines, or as EBCDIC cards.
func show(data string, binary bool) string {
	var lines string
	if !binary && utf8.ValidString(data) {
		for line := range strings.Lines(data) {
			lines += "  |" + printable.String(strings.TrimSuffix(line, "\n")) + "\n"
		}
		return lines
	}
	for card := range slices.Chunk([]byte(data), 80) {
		text := printable.String(string(codepage.Default().Decode(nil, codepage.TrimBlanks(card))))
		lines += fmt.Sprintf("  %d|%s\n", len(card), text)
	}
	return lines
}

// Put stores a member, and the directories above it. A path that ends in a slash
// is a directory. The arguments are lock, link, hardlink, xattr, max (the library's
// size), and vse, the member's attributes with commas for blanks. A member whose
// text ends in a backslash has no last line feed.
func Put(t testing.TB, store *catalog.Store, name, text string, args map[string]string) {
	t.Helper()
	parts := strings.Split(name, "/")
	lib, err := store.Library(parts[0])
	if err != nil {
		size, _ := strconv.ParseInt(args["max"], 10, 64)
		lib, err = store.Create(parts[0], catalog.Definition{MaxSize: size})
		must(t, err)
	}
	must(t, lib.Apply(func(tx *core.Tx) (err error) {
		info, dir := core.Info{Mode: fs.ModeDir | 0o755, Created: Old, Modified: Old}, core.Info{ID: core.Root}
		for _, part := range parts[1 : len(parts)-1] {
			_, _ = tx.Create(dir.ID, part, info) // it may be there
			if dir, err = tx.Lookup(dir.ID, part); err != nil {
				return err
			}
		}
		info.Mode, name = 0o644, parts[len(parts)-1]
		switch {
		case name == "":
			return nil
		case args["link"] != "":
			_, err = tx.Symlink(dir.ID, name, info, args["link"])
			return err
		case args["hardlink"] != "":
			if info, err = tx.Resolve(args["hardlink"]); err == nil {
				_, err = tx.Link(dir.ID, name, info.ID)
			}
			return err
		}
		info, err = tx.Put(dir.ID, name, info, strings.NewReader(strings.TrimSuffix(text, "\\\n")))
		for key, attr := range map[string]string{"vse": member.Attr, "xattr": "user.note"} {
			if err == nil && args[key] != "" {
				err = tx.SetAttr(info.ID, attr, []byte(strings.ReplaceAll(args[key], ",", " ")))
			}
		}
		if err == nil {
			_, err = tx.Change(info.ID, func(i *core.Info) { i.Lock = args["lock"] })
		}
		return err
	}))
}

// Contents describes everything in the store, by path.
func Contents(t testing.TB, store *catalog.Store) map[string]string {
	t.Helper()
	all := map[string]string{}
	names, err := store.Names()
	must(t, err)
	for _, name := range names {
		lib, err := store.Library(name)
		must(t, err)
		must(t, lib.View(func(tx *core.Tx) error {
			return fs.WalkDir(tx.FS(), ".", func(within string, _ fs.DirEntry, err error) error {
				if err == nil {
					all[path.Join(name, within)], err = describe(tx, within)
				}
				return err
			})
		}))
		if stats, err := lib.Stats(); err == nil && stats.MaxBytes != 0 {
			all[name] = fmt.Sprintf(" max=%d%s", stats.MaxBytes, all[name])
		}
	}
	return all
}

func describe(tx *core.Tx, within string) (text string, err error) {
	info, err := tx.Resolve(within)
	if err != nil {
		return "", err
	}
	day := func(t time.Time) string {
		if time.Since(t) < time.Hour {
			return "now"
		}
		return t.UTC().Format(time.DateOnly)
	}
	for _, field := range []struct {
		text string
		set  bool
	}{
		{"created=" + day(info.Created), info.Mode.IsRegular()},
		{"updated=" + day(info.Modified), info.Mode.IsRegular() && !info.Modified.Equal(info.Created)},
		{"lock=" + info.Lock, info.Lock != ""},
		{"immediate", info.Immediate},
		{"link", info.Mode.Type() == fs.ModeSymlink},
		{fmt.Sprint("links=", info.Links), info.Links > 1 && !info.IsDir()},
	} {
		if field.set {
			text += " " + field.text
		}
	}
	attrs, err := tx.Attrs(info.ID)
	for _, name := range attrs {
		value, _ := tx.Attr(info.ID, name)
		text += fmt.Sprintf(" %s=%q", strings.TrimPrefix(name, core.OwnAttrPrefix), value)
	}
	if err != nil || info.IsDir() {
		return text + "\n", err
	}
	src, err := tx.Reader(info.ID)
	if err != nil {
		return "", err
	}
	data, err := io.ReadAll(src)
	return text + "\n" + show(string(data), strings.Contains(text, "binary")), err
}

func changes(before, after map[string]string) (text string) {
	all := maps.Clone(before)
	maps.Copy(all, after)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		was, had := before[name]
		switch is, has := after[name]; {
		case !has:
			text += "=== gone " + name + "\n"
		case !had:
			text += "=== new " + name + is
		case is != was:
			text += "=== changed " + name + is
		}
	}
	return text
}
