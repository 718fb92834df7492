package libr_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/decktest"
)

// These read LISTDIR's output as programs on VSE do: by counting.
func TestListdirHasTheLinesThatProgramsCount(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/S/PAY.A", "one\r\ntwo\r\n\x1a", nil)
	decktest.Put(t, store, "L/T/TAX.A", "", nil)
	listing := func(deck string) []string {
		var out strings.Builder
		if code, err := libr.Run(t.Context(), store, strings.NewReader(deck), libr.Options{List: &out}); code != 0 {
			t.Fatal(code, err)
		}
		return strings.Split(strings.TrimSuffix(out.String(), "\n"), "\n")
	}
	afterDashes := func(lines []string, n int) []string {
		for range n {
			lines = lines[slices.Index(lines, strings.Repeat("-", 68))+1:]
		}
		return lines
	}
	check := func(lines []string, starts ...string) {
		t.Helper()
		if !slices.EqualFunc(lines, starts, strings.HasPrefix) {
			t.Errorf("got\n%s\nwant lines that start with %q", strings.Join(lines, "\n"), starts)
		}
	}
	const pay = "PAY      A        01-02-03   -  -        2 R       1 YES   -   -   -"
	check(listing("ACCESS S=L.S\nLISTD PAY.A"),
		"", "", "", "DIRECTORY DISPLAY", "", "---", " M E M B E R", "NAME     TYPE", "---", pay, "L113I")
	check(afterDashes(listing("LISTD S=L.S"), 4), " M E M B E R", "NAME     TYPE", "---", pay, "L113I")
	check(afterDashes(listing("LISTD L=L OUTPUT=STATUS"), 2), "SUBLIBRARY CREATION", "           DATE", "---",
		"S          2001-02-03   AUTO          1        1        0", "T ", "L113I")

	var members []string
	lines, among := listing("LISTD L=L OUTPUT=SHORT"), false
	for i := 0; i < len(lines); i++ {
		switch line := lines[i]; {
		case strings.HasPrefix(line, "DIRECTORY DISPLAY"):
			i, among = i+5, true
		case line == "" || strings.HasPrefix(line, "L113I"):
			among = false
		case among:
			members = append(members, line)
		}
	}
	check(members, "PAY      A", "TAX      A")
}
