package jcl

import (
	"strings"
	"testing"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/deck"
)

func symbols(t testing.TB) *Symbols {
	s, err := NewSymbols(map[string]string{"name": "TAX", "&EMPTY": ""})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestReplace(t *testing.T) {
	for text, want := range map[string]string{
		"&NAME..Z": "TAX.Z", "&name.X,&NAME": "TAXX,TAX", "A&EMPTY.B": "AB", "&&NAME": "&NAME", "EOD=&& A & B": "EOD=&& A & B",
	} {
		if got, err := symbols(t).Replace(text); got != want || err != nil {
			t.Errorf("%s: got %q, %v", text, got, err)
		}
	}
}

func TestConditions(t *testing.T) {
	s := symbols(t)
	for text, want := range map[string]string{
		"NAME=TAX":               "true",
		"name eq 'tax'":          "false",
		"NAME NE &NAME":          "false",
		"EMPTY=''":               "true",
		"NAME>SAX & NAME<UAX":    "true",
		"NAME=X OR NAME¬=Y":      "true",
		"UNSET=1 OR NAME=TAX":    "true",
		"UNSET=1 AND NAME=X":     "false",
		"UNSET=1 OR NAME=X":      "error",
		"NAME=A OR NAME=B & A=1": "error",
		"$RC > MANY":             "error",
		"$RC 4":                  "error",
		"NAME='NO END":           "error",
	} {
		cond, _, err := ParseCondition(text+" THEN", s.Replace)
		holds := false
		if err == nil {
			holds, err = cond.Decide(func(c Comparison) (bool, error) {
				value, err := s.Get(c.Left)
				return c.Holds(value), err
			})
		}
		if got := map[bool]string{true: "true", false: "false"}[holds]; err == nil && got != want || err != nil && want != "error" {
			t.Errorf("%s: got %s, %v", text, got, err)
		}
	}
}

// Dropping the rules that a new one covers must never change where a code goes.
func FuzzJobControl(f *testing.F) {
	f.Add("// ON $RC>8 GOTO A\n// ON $RC=8 CONT\nON $RC<>2 AND $RC<9 GOTO B\n// ON $ABEND OR $RC GE 4 GOTO &NAME")
	f.Add("// EXEC LIBR,SIZE=(A,1K),PARM='A''B;" + strings.Repeat(" ", 35) + "X\n               C'\n/. L\n/&")
	f.Fuzz(func(t *testing.T, text string) {
		var parser Parser
		var kept, all Rules
		cards := deck.NewReader(strings.NewReader(text), codepage.Default(), "")
		for c, err := cards.Next(); err == nil; c, err = cards.Next() {
			s, ok := parser.Parse(c, true)
			if !ok || s.Continue(cards) != nil {
				continue
			}
			for _, o := range Split(s.Rest) {
				_, _ = Unquote(o.Value)
			}
			if rule, err := ParseRule(s.Rest, symbols(t).Replace); err == nil && kept.Add(rule) == nil {
				all = append(all, rule)
			}
		}
		for code := range 100 {
			if kept.Target(code) != all.Target(code) {
				t.Fatalf("code %d goes to %q, not %q", code, kept.Target(code), all.Target(code))
			}
		}
	})
}
