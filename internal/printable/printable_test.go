package printable

import "testing"

func TestEscapes(t *testing.T) {
	for _, c := range []struct{ in, name, text string }{
		{"TAX.A größe \ufffd", "TAX.A größe \ufffd", "TAX.A größe \ufffd"},
		{"a\x1b[2J\x7f", `a\x1b[2J\x7f`, `a\x1b[2J\x7f`},
		{"a\tb\r\n", `a\x09b\x0d\x0a`, "a\tb\\x0d\n"},
		{"\xff\u009b\u202e", `\xff\u009b\u202e`, `\xff\u009b\u202e`},
	} {
		if got := String(c.in); got != c.name {
			t.Errorf("String(%q) = %q, want %q", c.in, got, c.name)
		}
		if got := Text(c.in); got != c.text {
			t.Errorf("Text(%q) = %q, want %q", c.in, got, c.text)
		}
	}
}
