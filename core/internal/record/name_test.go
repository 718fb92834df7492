package record

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestNameKeys(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name := rapid.StringMatching(`[.ab\x01]{1,5}`).Filter(func(s string) bool { return CheckName(s) == nil })
		a, b := name.Draw(t, "a"), name.Draw(t, "b")
		if back, ok := KeyName(NameKey(a)); !ok || back != a {
			t.Fatalf("%q came back as %q", a, back)
		}
		if CompareNames(a, b) != strings.Compare(NameKey(a), NameKey(b)) {
			t.Fatalf("%q and %q are ordered otherwise than their keys", a, b)
		}
	})
}
