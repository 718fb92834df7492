package mask

import (
	"regexp"
	"strings"
	"testing"
)

func TestMatch(t *testing.T) {
	for text, c := range map[string]struct{ yes, no string }{
		"TAX":           {"TAX", "TA TAXI tax"},
		"T*X":           {"TX TAX TXAX", "TAXI"},
		"T/?":           {"TAX Täö T\xff\xfe", "TA TAXI"},
		"-T*":           {"AT -T", "T TAX"},
		`\-T\*`:         {"-T*", "-TA"},
		"A-B":           {"A-B", "AB"},
		"<A:C>X":        {"AX CX", "DX X AAX"},
		"<08:17>*":      {"08 1230 17:59", "07 18 1"},
		"<A:BZZ>":       {"A AQQ B BZZ", "C AAAA"},
		"<A:C,X:Z,MM>1": {"B1 Y1 MM1", "M1 D1"},
		"A<:C>":         {"A AB", "AD ABB"},
		"A<X:>":         {"AX Aö", "A AW AXX"},
		"A<,B>":         {"A AB", "AC"},
	} {
		m, err := Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		for want, list := range map[bool]string{true: c.yes, false: c.no} {
			for s := range strings.FieldsSeq(list) {
				if m.Match(s) != want {
					t.Errorf("%q matches %q: want %v", text, s, want)
				}
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, text := range []string{"-", "<A", "A>", "<A*:B>", "<B:A>", "<A:B:C>", `A\`, strings.Repeat("A", Max+1)} {
		if _, err := Parse(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestSplitName(t *testing.T) {
	for text, want := range map[string]string{"A.B.C": "A.B|C", "A": "A|", `A\.B`: `A\.B|`, "<A.1:A.9>.-O*": "<A.1:A.9>|-O*", "*.<a.b,c>": "*|<a.b,c>"} {
		if name, memberType := SplitName(text); name+"|"+memberType != want {
			t.Errorf("%q splits into %q and %q, want %s", text, name, memberType, want)
		}
	}
}

// A mask and its negation disagree, and one without ranges agrees with a regexp.
func FuzzMatch(f *testing.F) {
	f.Add("T*X?", "TAXI")
	f.Add("<A:C,X>*", "B")
	f.Add(strings.Repeat("*a", 100)+"b", strings.Repeat("a", 255))
	plain := regexp.MustCompile(`^[A-Za-z0-9*?/]+$`)
	f.Fuzz(func(t *testing.T, text, s string) {
		SplitName(text)
		if m, err := Parse(Quote(s)); len(s) <= 255 && (err != nil || !m.Match(s)) {
			t.Errorf("%q does not match itself when quoted: %v", s, err)
		}
		m, err := Parse(text)
		if err != nil || text == "" || len(s) > 255 {
			return
		}
		got := m.Match(s)
		if not, err := Parse("-" + text); err == nil && !m.negated && not.Match(s) == got {
			t.Errorf("%q and its negation agree on %q", text, s)
		}
		if plain.MatchString(text) {
			pattern := "(?s)^" + strings.NewReplacer("*", ".*", "?", ".", "/", ".").Replace(text) + "$"
			if want := regexp.MustCompile(pattern).MatchString(s); got != want {
				t.Errorf("%q matches %q: %v, want %v", text, s, got, want)
			}
		}
	})
}
