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
	"os"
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
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/printable"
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
var (
	measured = regexp.MustCompile(`\b(USED|DELAYED|AVAILABLE|HITS|MISSES|READS|WRITES|COMMITS|LBID|needs|space:)` +
		` \d+( \([+-]?\d+( BYTES)?\))?`)
	share = regexp.MustCompile(` +\d+ %`)
)

func (r *Run) outcome(code int, err error) string {
	text := r.List.String()
	if r.Log.Len() > 0 {
		text += "=== log\n" + strings.TrimRight(r.Log.String(), " \n") + "\n"
	}
	text = share.ReplaceAllString(text, " n %")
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
