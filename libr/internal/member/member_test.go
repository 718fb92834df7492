package member_test

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/decktest"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/spool"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// withMember runs fn in a transaction on a library that has the member S/name.
func withMember(t *testing.T, name, text string, args map[string]string, fn func(*core.Tx, core.Info)) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/S/"+name, text, args)
	must(0, must(store.Library("L")).Apply(func(tx *core.Tx) error {
		fn(tx, must(tx.Resolve("S/"+name)))
		return nil
	}))
	decktest.Check(t, store)
}

func TestAttrsOfPlainFiles(t *testing.T) {
	for _, c := range []struct{ name, text, vse, want string }{
		{"A.A", "text\r\n", "", "F 80 text"},
		{"A.A", "a stray \x00 byte\n", "", "F 80 text"},
		{"A.phase", "text\n", "", "U 80 binary"},
		{"A.OBJ", "\x02" + strings.Repeat("\x40", 79), "", "F 80 binary"},
		{"A.A", "\x00\x01", "V,200,text,later=word,level=1.2", "V 200 text level=1.2"},
		{"A.A", "", "F", `its attribute user.librfs.vse is malformed: "F"`},
	} {
		withMember(t, c.name, c.text, map[string]string{"vse": c.vse}, func(tx *core.Tx, info core.Info) {
			attrs, stored, err := member.ReadAttrs(tx, info)
			got := attrs.String()
			if err != nil {
				got = err.Error()
			}
			if got != c.want || stored != (c.vse != "") {
				t.Errorf("%s %q: got %s, stored %v", c.name, c.text, got, stored)
			}
		})
	}
}

func TestStoredTextStaysText(t *testing.T) {
	for text, needsAttr := range map[string]bool{"plain\n": false, "A\x00B\x00C\x00\n": true, "\x02END\n": true} {
		args := map[string]string{"vse": "F,80,binary", "xattr": "kept"}
		withMember(t, "A.A", "old", args, func(tx *core.Tx, old core.Info) {
			must(0, tx.SetAttr(old.ID, member.TapeAttr, []byte("stale")))
			info := must(member.Store(tx, old.Parent, old, member.Attrs{}, strings.NewReader(text)))
			want := []string{"user.note"}
			if needsAttr {
				want = []string{member.Attr, "user.note"}
			}
			if got := slices.Sorted(slices.Values(must(tx.Attrs(info.ID)))); !slices.Equal(got, want) {
				t.Errorf("%q has the attributes %q", text, got)
			}
			if got := must(must(member.Open(tx, info, codepage.Default(), "")).Line()); got+"\n" != text {
				t.Errorf("%q reads as %q", text, got)
			}
		})
	}
}

func TestAMembersOwnCodePageWins(t *testing.T) {
	withMember(t, "A.A", "¬\n", map[string]string{"vse": "F,80,text,codepage=37"}, func(tx *core.Tx, info core.Info) {
		if got := must(must(member.Open(tx, info, codepage.Default(), "")).Record(nil, 2)); string(got) != "\x5f\x40" {
			t.Errorf("got % X", got)
		}
	})
}

func TestCards(t *testing.T) {
	blanks := strings.Repeat("\x40", 78)
	for _, c := range []struct {
		form member.Form
		card deck.Card
		want string
	}{
		{member.Detect, deck.Card{Text: "A\tB"}, "A       B\n"},
		{member.AsText, deck.Card{Text: "A\tB"}, "A\tB\n"},
		{member.Detect, deck.Card{Text: "A\x00"}, "A\x00\n"},
		{member.Detect, deck.Card{Text: "A\x00", EBCDIC: true}, "\xc1\x00" + blanks},
		{member.AsBytes, deck.Card{Text: "AB"}, "\xc1\xc2" + blanks},
		{member.Detect, deck.Card{Line: 7, Text: "5€"}, "line 7, column 2: U+20AC"},
		{member.Detect, deck.Card{Line: 7, Text: "\x02ESD"}, "line 7: an object card"},
	} {
		cards := member.NewCards(spool.New(nil), codepage.Default(), false)
		cards.Reset(c.form)
		cards.Add(c.card)
		got := string(must(io.ReadAll(cards.Content())))
		if got != c.want && !strings.HasPrefix(fmt.Sprint(cards.Err()), c.want) {
			t.Errorf("%+v: got %q, %v", c.card, got, cards.Err())
		}
	}
}

func TestDump(t *testing.T) {
	var lines []string
	must(0, member.Dump(strings.NewReader(strings.Repeat("\xc1", 32)+"\xc2\x27"), codepage.Default(), func(line string) error {
		lines = append(lines, line)
		return nil
	}))
	if want := fmt.Sprintf("000020  %-72s *B.*", "C227"); len(lines) != 2 || lines[1] != want {
		t.Errorf("got %q", lines)
	}
}
