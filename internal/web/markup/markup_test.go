package markup

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"
)

// classed writes a line with each class before its span.
func classed(line Line) (text string) {
	for _, span := range line {
		if span.Class == "" {
			text += span.Text
		} else {
			text += fmt.Sprintf("{%s:%s}", span.Class, span.Text)
		}
	}
	return text
}

func TestHighlight(t *testing.T) {
	card := fmt.Sprintf("%-72sTAX00010", "RATE     DC    F'5' IT'S FIVE")
	for _, c := range []struct{ name, text, language, want string }{
		{"TAX.A", card, "Assembler",
			"{label:RATE}     {keyword:DC}    {string:F'5'}{comment: IT'S FIVE}" + card[29:72] + "{sequence:TAX00010}"},
		{"PAY.C", "       PROCEDURE DIVISION.", "COBOL", "       {keyword:PROCEDURE} {keyword:DIVISION}."},
		{"PAY.C", "#include <a>", "C", "{keyword:#include} <a>"},
		{"RUN.PROC", "// EXEC LIBR,PARM='X'", "JCL", "// {keyword:EXEC} LIBR,{number:PARM}={string:'X'}"},
		{"RUN.PROC", "/* REXX */ say 'x'", "REXX", "{comment:/* REXX */} {keyword:say} {string:'x'}"},
		{"MEMBER", " A: PROC OPTIONS(MAIN);", "PL/I", " {label:A}: {keyword:PROC} {keyword:OPTIONS}(MAIN);"},
		{"NOTES", "a\x1b[0m\u202eb\xff", "", `a{control:␛}[0m{control:\u202e}b{control:�}`},
	} {
		language := Detect(c.name, []string{c.text})
		name := ""
		if language != nil {
			name = language.Name
		}
		got := classed(Highlight(t.Context(), language, []string{c.text})[0])
		// Blanks that follow a remark may count as a part of it.
		if squeeze := strings.NewReplacer(" ", ""); name != c.language || squeeze.Replace(got) != squeeze.Replace(c.want) {
			t.Errorf("%q is %q: %s; want %q: %s", c.text, name, got, c.language, c.want)
		}
	}
}

// No lexer may lose, add or move a character.
func FuzzTokenize(f *testing.F) {
	f.Add("A DC C'x\n\n* c\n/* open\n//X DD *\r\n      01 A PIC X.\n<a b='c'> `\n")
	f.Add(strings.Repeat("X", 71) + "C00000010\n               MORE")
	f.Fuzz(func(t *testing.T, text string) {
		lines := strings.Split(text, "\n")
		for _, language := range languages {
			got := tokenize(t.Context(), language, lines)
			same := func(a Line, b string) bool { return slices.Equal([]rune(a.String()), []rune(b)) }
			if !slices.EqualFunc(got, lines, same) {
				t.Fatalf("%s made %q of %q", language.Name, got, lines)
			}
			for _, line := range got {
				if shown := line.visible().String(); !utf8.ValidString(shown) || strings.ContainsAny(shown, "\x00\r\x1b") {
					t.Fatalf("%s shows %q", language.Name, shown)
				}
			}
		}
	})
}

func TestLongLineIsCut(t *testing.T) {
	got := Highlight(t.Context(), nil, []string{strings.Repeat("é", MaxColumns+1)})[0].String()
	if want := strings.Repeat("é", MaxColumns) + "… (line cut)"; got != want {
		t.Errorf("got %d bytes, want %d", len(got), len(want))
	}
}

// With all lines shown, each side is its text, and only changed rows differ.
func TestSidesAreTheTexts(t *testing.T) {
	texts := rapid.StringMatching(`((a|b|é|è|ab|)\n){0,12}[ab]?`)
	rapid.Check(t, func(t *rapid.T) {
		before, after := texts.Draw(t, "before"), texts.Draw(t, "after")
		diff, err := SideBySide(context.Background(), before, after, DiffOptions{Context: math.MaxInt32 / 2, Limit: 99})
		if err != nil {
			t.Fatal(err)
		}
		var left, right []string
		for _, row := range diff.Rows {
			a := strings.TrimSuffix(row.Before.Line.String(), " (no line end)")
			b := strings.TrimSuffix(row.After.Line.String(), " (no line end)")
			if row.Before.Number > 0 {
				left = append(left, a)
			}
			if row.After.Number > 0 {
				right = append(right, b)
			}
			if !row.Changed && a != b {
				t.Fatalf("%q and %q are shown as the same", a, b)
			}
		}
		if before != after && (!slices.Equal(left, splitLines(before, false)) || !slices.Equal(right, splitLines(after, false))) {
			t.Fatalf("the sides are %q and %q", left, right)
		}
		if changed := diff.Added+diff.Removed > 0; changed != (before != after) {
			t.Fatalf("+%d -%d", diff.Added, diff.Removed)
		}
	})
}

func TestDiffShowsWhatIsNearAChange(t *testing.T) {
	before := "1\n2\n3\n4\nrate 5 %\n6\n7\n8\n9\n"
	after := strings.Replace(before, "5", "7", 1)
	diff, err := SideBySide(t.Context(), before, after, DiffOptions{Context: 1, First: 0, Limit: 9})
	var got []string
	for _, row := range diff.Rows {
		got = append(got, fmt.Sprint(row.Skipped, " ", row.After.Number, " ", classed(row.After.Line)))
	}
	if want := []string{"3 0 ", "0 4 4", "0 5 rate {mark:7} %", "0 6 6", "3 0 "}; !slices.Equal(got, want) || err != nil {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := SideBySide(ctx, before, after, DiffOptions{}); !errors.Is(err, context.Canceled) {
		t.Errorf("an interrupted diff ended with %v", err)
	}
}
