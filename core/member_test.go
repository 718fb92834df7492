package core

import "testing"

func TestRenamePublishesADraftThatIsStillOpen(t *testing.T) {
	f := checked(t)
	f.put("A", []byte("old"))
	m := f.open(f.put("A.tmp", nil), true)
	defer m.Close()
	write(t, m, []byte("new"), 0)
	must(t, f.Live(nil).Apply(func(tx *Tx) error { return tx.Rename(f.sub, "A.tmp", f.sub, "A") }))
	wantContents(t, f.Library, "S/A", []byte("new"))
}

func TestRenamePublishesTheDraftsOfBothNames(t *testing.T) {
	f := checked(t)
	target, source := f.open(f.put("A", []byte("old")), true), f.open(f.put("A.tmp", nil), true)
	defer source.Close()
	defer target.Close()
	write(t, target, []byte("mid"), 0)
	must(t, target.Flush())
	write(t, source, []byte("new"), 0)
	must(t, f.Live(nil).Apply(func(tx *Tx) error { return tx.Rename(f.sub, "A.tmp", f.sub, "A") }))
	wantContents(t, f.Library, "S/A", []byte("new"))
}
