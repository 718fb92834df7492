package web

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
)

// maxPlanRows is how many changes the page before a restore lists.
const maxPlanRows = 300

// plan is what a restore will do.
type plan struct {
	ops.Restored
	Version *versionRow // if a member goes back to one
	Diff    *diffPage
}

type restorePage struct {
	plan
	When     stamp
	Rows     []changeRow
	Others   int
	Deletes  int
	Digest   string
	Action   string
	Cancel   string
	Outdated bool // an earlier page showed another plan
}

// verbs say what a restore will do to a path.
var verbs = map[ops.ChangeKind]string{
	ops.Added: "Bring back", ops.Modified: "Replace", ops.Renamed: "Move back", ops.Deleted: "Delete", ops.Touched: "Reset",
}

// runRestore does, or in a dry run plans, what the address asks for. That is to return to
// the checkpoint or moment of the place, to a version, or to the state before a deletion.
func (r *request) runRestore(dryRun bool) (p plan, err error) {
	store, path := r.Source.Store, r.place.path()
	switch {
	case r.place.At != "":
		p.Restored, err = ops.RestoreFrom(r.ctx, store, r.Caller, path, dryRun)
	case r.query.Get("version") != "":
		return r.revert(dryRun)
	case r.number("deleted") > 0 && r.place.Within == ".":
		p.Restored, err = ops.RestoreLibrary(r.ctx, store, r.Caller, path.Library, time.Unix(0, r.number("deleted")), dryRun)
	default:
		p.Restored, err = ops.Restore(r.ctx, store, r.Caller, path, ops.RestoreOptions{DryRun: dryRun})
		if err != nil && r.Source.View(path, func(ops.Node) error { return nil }) == nil {
			err = refuse(http.StatusConflict, "%s is not deleted. To return it to an earlier state, "+
				"choose one from its history.", path)
		}
	}
	return p, err
}

func (r *request) revert(dryRun bool) (plan, error) {
	store, path, ref := r.Source.Store, r.place.path(), r.query.Get("version")
	reverted, err := ops.Revert(r.ctx, store, r.Caller, path, ref, dryRun)
	if err != nil || !dryRun || reverted.SavedAs == 0 {
		return plan{}, err
	}
	row := r.versionRow(reverted.To)
	p := plan{Version: &row, Restored: ops.Restored{Member: &reverted}}
	c, err := ops.Compare(r.ctx, store, path, ref)
	if err != nil {
		return p, err
	}
	change := ops.Change{Kind: ops.Modified, Path: path, After: &core.Info{Size: reverted.To.Size}}
	if c.To.Number == 0 {
		change.Kind = ops.Added
	}
	p.Changes = []ops.Change{change}
	c = c.Reversed() // A restore goes from the present to the version.
	p.Diff = &diffPage{Before: r.versionSide(c.From), After: r.versionSide(c.To)}
	return p, r.fillDiff(p.Diff, c)
}

// digest tells plans apart, so that only one that was shown is carried out.
func (p plan) digest() string {
	sum := sha256.New()
	fmt.Fprintln(sum, p.Undeleted, p.Displaced, p.To.UnixNano())
	if p.Member != nil {
		fmt.Fprintln(sum, p.Member.SavedAs)
	}
	for _, c := range p.Changes {
		fmt.Fprintf(sum, "%s %q %q\n", c.Kind, c.Path, c.From)
	}
	return fmt.Sprintf("%x", sum.Sum(nil)[:16])
}

// restorePreview shows what a restore will do.
func (r *request) restorePreview() error {
	if !r.writable() {
		return errReadOnly
	}
	p, err := r.runRestore(true)
	if err == nil && !p.Undeleted {
		err = r.frozen()
	}
	if err != nil {
		return err
	}
	page := restorePage{
		plan: p, When: r.stamp(p.To), Digest: p.digest(), Outdated: r.query.Has("again"),
		Cancel: r.place.Now().Root().URL("timeline"), Others: max(0, len(p.Changes)-maxPlanRows),
	}
	page.Action = r.with("plan", page.Digest, "again", "")
	switch {
	case p.Undeleted:
		page.Cancel = "/deleted/"
	case p.Version != nil:
		page.Cancel = r.place.URL("history")
	case r.place.At == "":
		page.Cancel = r.place.Root().URL("deleted")
	}
	for i, c := range p.Changes {
		if c.Kind == ops.Deleted {
			page.Deletes++
		}
		if i < maxPlanRows {
			row := changeRowOf(c, r.place.Now(), r.place)
			row.Label = verbs[c.Kind]
			page.Rows = append(page.Rows, row)
		}
	}
	return r.show("restore", "Restore "+r.title(), page)
}

// restore carries out the plan that was shown. If things have changed since, it shows the new one.
func (r *request) restore() error {
	shown, err := r.runRestore(true)
	if err != nil {
		return err
	}
	if shown.digest() != r.query.Get("plan") {
		return r.redirect(r.with("plan", "", "again", "1"))
	}
	done, err := r.runRestore(false)
	if err != nil {
		return err
	}
	undo := int64(0)
	if !done.Undo.IsZero() && !done.Undeleted {
		undo = done.Undo.UnixNano()
	}
	// What was restored may be gone now, if it did not exist at that time.
	to := r.place.Now()
	for to.Within != "." && r.Source.View(to.path(), func(ops.Node) error { return nil }) != nil {
		to, undo = to.Parent(), 0
	}
	return r.redirect(to.URL("browse", doneKey, fmt.Sprintf(doneRestore, undo)))
}
