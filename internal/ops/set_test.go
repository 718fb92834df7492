package ops

import (
	"maps"
	"slices"
	"testing"

	"github.com/librfs/librfs/core"
)

func (f fixture) show(name string) Shown {
	f.Helper()
	s, err := Show(f.store, ParsePath(name), ShowOptions{})
	f.must(err)
	return s
}

func (f fixture) setting(name, key string) core.Setting {
	f.Helper()
	s := f.show(name)
	for _, setting := range slices.Concat(s.Own, s.Applying) {
		if setting.Key == key {
			return setting
		}
	}
	f.Fatalf("%s has no setting %s", name, key)
	return core.Setting{}
}

func TestAMemberShowsTheSettingsOfItsType(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/TAX.A", "")
	f.save("L/S/TAX.OBJ", "")
	f.set("L", "keep=9", "max-size=1G")
	f.set("L/S", "reuse=immediate")
	f.must(Set(t.Context(), f.store, owner, ParsePath("L/S"), SetOptions{Type: "A", Pairs: []string{"keep=3"}}))
	for _, c := range [][3]string{
		{"L", "max-size", "1.0 GiB"}, {"L/S", "reuse", "immediate"},
		{"L/S/TAX.A", "keep", "3"}, {"L/S/TAX.OBJ", "keep", "9"},
	} {
		if got := f.setting(c[0], c[1]); got.Value != c[2] {
			t.Errorf("%s has %s=%s, want %s", c[0], c[1], got.Value, c[2])
		}
	}
	if got := f.show("L").Narrower; len(got) != 1 || *got[0].From != (core.Scope{Sublibrary: "S", Type: "A"}) {
		t.Errorf("under the library are %+v", got)
	}
}

func TestSetChangesAllOrNothing(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/folder/A", "")
	for _, c := range [][3]string{
		{"L/S", "keep", "is not KEY=VALUE"},
		{"L/S", "max-size=1G", "only a library"},
		{"L", "reuse=immediate", "only a sublibrary"},
		{"L/S/folder", "history=off", "a folder has no settings"},
	} {
		options := SetOptions{Pairs: []string{"keep=9", c[1]}}
		f.refused(Set(t.Context(), f.store, owner, ParsePath(c[0]), options), c[2])
	}
	if got := f.setting("L/S", "keep"); got.From != nil {
		t.Errorf("keep=%s was set", got.Value)
	}
}

// The keys and texts are the stored format, so they are spelled out.
func TestCommentsAndSecondaryNamesAreNotes(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/A", "")
	f.set("L/S/A", "comment=a=b", "secondary=OLD", "secondary=X:ENTRY,Y", "secondary+=Z", "secondary-=Y")
	h := f.show("L/S/A").History
	notes := map[string]string{"comment": "a=b", "secondary:X": "X:ENTRY", "secondary:Z": "Z"}
	if !maps.Equal(h.Notes, notes) {
		t.Errorf("got the notes %q", h.Notes)
	}
	want := []core.SecondaryName{{Name: "X", Attribute: "ENTRY"}, {Name: "Z"}}
	if got := h.SecondaryNames(); !slices.Equal(got, want) {
		t.Errorf("got the names %v", got)
	}
}
