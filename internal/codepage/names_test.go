package codepage

import "testing"

func TestNamesKeepTheirBytesInEveryPage(t *testing.T) {
	const name, bytes = "$A#B@", "\x5b\xc1\x7b\xc2\x7c"
	for _, number := range Numbers() {
		page, _ := Lookup(number)
		if got := page.ReadNames(string(page.Decode(nil, []byte(bytes)))); got != name {
			t.Errorf("code page %d reads %q", number, got)
		}
		if got, err := page.Encode(nil, []byte(page.SpellNames(name))); string(got) != bytes {
			t.Errorf("code page %d writes % X, %v", number, got, err)
		}
	}
}
