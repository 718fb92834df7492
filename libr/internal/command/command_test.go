package command

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
)

// canonical writes a command out in full.
func canonical(c *Command) string {
	words := []string{c.Verb}
	add := func(prefix string, items []Item) {
		for _, item := range items {
			word := prefix + item.From.String()
			if item.To != (Name{}) {
				word += ":" + item.To.String()
			}
			words = append(words, word)
		}
	}
	add("", c.Sought)
	add(map[Level]string{Library: "LIB=", Sublibrary: "SUBLIB="}[c.Level], c.Items)
	if c.Level == All {
		words = append(words, "*")
	}
	for _, key := range slices.Sorted(maps.Keys(c.given)) {
		words = append(words, fmt.Sprintf("%s=%s", key, strings.Join(c.given[key], ":")))
	}
	return strings.TrimSpace(strings.Join(words, " ") + " " + c.Rest)
}

// cases returns the lines of testdata/commands.txt: what is typed, and what it means.
func cases(t testing.TB) [][2]string {
	data, err := os.ReadFile("testdata/commands.txt")
	if err != nil {
		t.Fatal(err)
	}
	var list [][2]string
	for line := range strings.Lines(string(data)) {
		if typed, want, ok := strings.Cut(line, " => "); ok {
			list = append(list, [2]string{typed, strings.TrimSpace(want)})
		}
	}
	return list
}

func TestParse(t *testing.T) {
	for _, c := range cases(t) {
		text, more := Clean(c[0])
		got := "continued"
		if cmd, err := Parse(text); err != nil {
			got = "error: " + err.Error()
		} else if !more {
			got = canonical(cmd)
		}
		if got != c[1] {
			t.Errorf("%s\n got: %s\nwant: %s", c[0], got, c[1])
		}
	}
}

func TestEveryAbbreviationOfAVerbMeansThatVerb(t *testing.T) {
	for _, w := range verbs {
		for n := w.shortest(); n <= len(w); n++ {
			if c, _ := Parse(w.full()[:n]); c == nil || c.Verb != w.full() {
				t.Errorf("%s is not %s", w.full()[:n], w.full())
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range cases(f) {
		f.Add(c[0])
	}
	f.Fuzz(func(t *testing.T, typed string) {
		text, _ := Clean(typed)
		c, err := Parse(text)
		if err != nil {
			return
		}
		for _, item := range c.Items {
			if item.From == (Name{}) || strings.ContainsAny(item.From.String()+item.To.String(), "/\x00") {
				t.Fatalf("%q gives %+v", typed, item)
			}
		}
	})
}
