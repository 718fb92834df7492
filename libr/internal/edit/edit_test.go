package edit

import (
	"flag"
	"fmt"
	"io"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/librfs/librfs/libr/internal/deck"
)

// The same cases run each time, unless -rapid.seed asks for others.
var _ = flag.Set("rapid.seed", "1")

func lines(list []string) Lines {
	return func() (string, error) {
		if len(list) == 0 {
			return "", io.EOF
		}
		line := list[0]
		list = list[1:]
		return line, nil
	}
}

// The editor must agree with splicing a slice, however lines are addressed.
func TestAgreesWithSplicing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := Script{Mode: rapid.SampledFrom([]Mode{Position, Unchecked}).Draw(t, "mode"), First: 1, Last: 3}
		var member, cards, want []string
		for i := range rapid.IntRange(0, 20).Draw(t, "size") {
			member = append(member, fmt.Sprintf("%03d old", i+1))
		}
		done := 0
		for done < len(member) && rapid.Bool().Draw(t, "more") {
			c := Change{Insert: rapid.Bool().Draw(t, "insert"), Cards: rapid.IntRange(0, 3).Draw(t, "cards")}
			if c.Insert {
				c.First = rapid.IntRange(max(done, 1), len(member)).Draw(t, "after")
				want, done = append(want, member[done:c.First]...), c.First
			} else {
				c.First = rapid.IntRange(done+1, len(member)).Draw(t, "first")
				c.Last = rapid.IntRange(c.First, len(member)).Draw(t, "last")
				want, done = append(want, member[done:c.First-1]...), c.Last
			}
			for range c.Cards {
				cards = append(cards, fmt.Sprint("new ", len(cards)))
				want = append(want, cards[len(cards)-1])
			}
			s.Changes = append(s.Changes, c)
		}
		want = append(want, member[done:]...)
		var got []string
		err := s.Apply(lines(member), lines(cards), func(line string) error { got = append(got, line); return nil })
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	})
}

func TestSubcommands(t *testing.T) {
	for text, want := range map[string]string{
		")REP 00001000,":       "1000-1000",
		") del 10 , 20 remark": "10-20",
		")DEL 10,*":            "10--1",
		")ADD 0":               "0-0",
		")ADD 10,20":           "refused",
		")REP 10,2O":           "refused",
		")REP 10, 2O":          "refused",
		")REP 10,X":            "refused",
		")REP":                 "refused",
		")DEL *":               "refused",
		")RPE 10":              "refused",
		")BODY WINDOW(1,2)":    "data",
		");":                   "data",
		" )DEL 10":             "data",
	} {
		got := "data"
		if sub, ok := ParseSubcommand(deck.Card{Text: text}); ok {
			got = "refused"
			if c, err := sub.Change(); err == nil {
				got = fmt.Sprintf("%d-%d", c.First, c.Last)
			}
		}
		if got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}
