package libr_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/decktest"
	"github.com/librfs/librfs/libr/univac"
)

// endless repeats a text, until it is clear that no limit will stop it.
type endless struct {
	text string
	read int
}

func (e *endless) Read(p []byte) (int, error) {
	if e.read > 16<<20 {
		return 0, errors.New("read for ever")
	}
	for i := range p {
		p[i] = e.text[(e.read+i)%len(e.text)]
	}
	e.read += len(p)
	return len(p), nil
}

func TestAnEndlessFirstLineIsRefused(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/SOURCE/", "", nil)
	for _, c := range []struct{ start, text string }{
		{"", "x"}, {"", " "}, {"", "*"}, {"", "@"}, {"", "\xc1"}, {"", "é"}, {"", "x\x00"}, {"", "DIS DIR "},
		{"\ufeff", "x"}, {"*", " "}, {"\x5c", "@"}, {"", "padded words         "},
		{"", "A         "}, {fmt.Sprintf("%-80s", " CATALOG A.A"), "A"},
	} {
		for name, run := range map[string]func(io.Reader) (int, error){
			"libr": func(deck io.Reader) (int, error) { return libr.Run(t.Context(), store, deck, libr.Options{}) },
			"dry run": func(deck io.Reader) (int, error) {
				return libr.Run(t.Context(), store, deck, libr.Options{DryRun: true})
			},
			"daps": func(deck io.Reader) (int, error) {
				return univac.DAPS(t.Context(), store, "L", deck, univac.Options{})
			},
		} {
			code, err := run(io.MultiReader(strings.NewReader(c.start), &endless{text: c.text}))
			if code != libr.Severe || !strings.Contains(fmt.Sprint(err), "the limit of") {
				t.Errorf("%s of %q and %q: code %d, %v", name, c.start, c.text, code, err)
			}
		}
	}
}
