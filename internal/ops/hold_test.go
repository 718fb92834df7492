package ops

import (
	"errors"
	"io/fs"
	"testing"

	"github.com/librfs/librfs/core"
)

func TestAWorkingCopyIsCheckedInAsItsMember(t *testing.T) {
	f, p := newFixture(t), ParsePath("L/S/folder/A")
	f.save("L/S/folder/A", "one", "two")
	out, err := CheckOut(t.Context(), f.store, owner, p, CheckOutOptions{Version: "1", Into: "WORK"})
	if out.Base.Number != 1 || out.Working.String() != "L/WORK/folder/A" {
		t.Fatalf("got %+v, %v", out, err)
	}
	f.wantText("L/WORK/folder/A", "one")
	_, err = CheckOut(t.Context(), f.store, stranger, p, CheckOutOptions{})
	f.refused(err, "is already held by 70001")

	f.save("L/WORK/folder/A", "three")
	in, err := CheckIn(t.Context(), f.store, owner, out.Working, CheckInOptions{CheckIn: core.CheckIn{Name: "FINAL"}})
	if in.Member != p || VersionLabel(in.Version) != "3 (FINAL)" {
		t.Errorf("got %+v, %v", in, err)
	}
	f.wantText("L/S/folder/A", "three")
	if _, err := out.Working.Stat(f.store); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the working copy is still there: %v", err)
	}
}

func TestOnlyRootAndTheOwnerActForAnotherUser(t *testing.T) {
	f, p := newFixture(t), ParsePath("L/S/A")
	f.save("L/S/A", "one")
	forAnother := CheckOutOptions{User: "70003"}
	_, err := CheckOut(t.Context(), f.store, stranger, p, forAnother)
	f.refused(err, "only root and the owner of L")
	_, err = CheckOut(t.Context(), f.store, root, p, CheckOutOptions{User: "no-such-user"})
	f.refused(err, "there is no user")
	for _, c := range []Caller{root, owner} {
		_, err := CheckOut(t.Context(), f.store, c, p, forAnother)
		f.must(err)
		_, err = CancelHold(t.Context(), f.store, stranger, p, "")
		f.refused(err, "only they, the owner of the library or root")
		_, err = CancelHold(t.Context(), f.store, stranger, p, "70003")
		f.refused(err, "only root and the owner of L")
		if ended, err := CancelHold(t.Context(), f.store, c, p, ""); ended.By != 70003 {
			t.Errorf("ended the hold of %d, %v", ended.By, err)
		}
	}
	_, err = CancelHold(t.Context(), f.store, root, p, "")
	f.refused(err, "is not checked out")
}
