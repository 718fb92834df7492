package web

import (
	"context"
	"errors"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/ops"
)

const maxDeleted = 500

type deletedName struct {
	Place   place
	Label   string
	Icon    string
	When    stamp
	Holds   string
	Expires stamp
	Look    string // the address at which it can still be seen, if there is one
	Restore string
}

type deletedPage struct {
	Names    []deletedName
	Total    int
	TimedOut bool
}

// deleted lists what is gone from a directory, or the libraries that are gone from the store.
func (r *request) deleted() error {
	if r.place.At != "" {
		return r.redirect(r.place.Now().URL("deleted"))
	}
	if r.place.IsTop() {
		return r.deletedLibraries()
	}
	ctx, cancel := context.WithTimeout(r.ctx, searchTime)
	defer cancel()
	names, total, err := ops.DeletedNames(ctx, r.Source.Store, r.place.path(), true, maxDeleted)
	page := deletedPage{Total: total, TimedOut: errors.Is(err, context.DeadlineExceeded)}
	if err != nil && !page.TimedOut {
		return err
	}
	for _, name := range names {
		page.Names = append(page.Names, r.deletedName(name))
	}
	return r.show("deleted", "Deleted from "+r.title(), page)
}

func (r *request) deletedName(name ops.DeletedName) deletedName {
	p := placeOf(name.Path)
	shown := deletedName{
		Place: p, Label: p.Within, Icon: "file", When: r.stamp(name.Time), Holds: formatSize(name.Last.Size),
		Look: p.URL("history"), Restore: p.URL("restore"),
	}
	if name.Folder {
		shown.Icon, shown.Holds, shown.Look = "folder", count(name.Members, "member", "members"), p.URL("deleted")
	}
	return shown
}

// wasDeleted describes the place if it is gone but can be restored, or else returns nil.
func (r *request) wasDeleted() *deletedName {
	if r.isArchive() || r.place.At != "" || r.query.Has("version") {
		return nil
	}
	if _, err := r.place.path().Open(r.Source.Store); err != nil {
		d, err := r.Source.Store.LastDeleted(r.place.Library)
		if err != nil {
			return nil
		}
		library := r.deletedLibrary(d)
		return &library
	}
	ctx, cancel := context.WithTimeout(r.ctx, 2*time.Second)
	defer cancel()
	names, _, err := ops.DeletedNames(ctx, r.Source.Store, r.place.path(), false, 1)
	if err != nil || len(names) == 0 {
		return nil
	}
	name := r.deletedName(names[0])
	return &name
}

func (r *request) deletedLibraries() error {
	all, err := r.Source.Store.Deleted()
	if err != nil {
		return err
	}
	page := deletedPage{Total: len(all)}
	for _, d := range all[:min(len(all), maxDeleted)] {
		page.Names = append(page.Names, r.deletedLibrary(d))
	}
	return r.show("deleted", "Deleted libraries", page)
}

func (r *request) deletedLibrary(d catalog.Deleted) deletedName {
	p := place{Library: d.Name, Within: "."}
	return deletedName{
		Place: p, Label: d.Name, Icon: "library", When: r.stamp(d.Time), Holds: formatSize(d.Size),
		Expires: r.stamp(d.Expires), Restore: p.URL("restore", "deleted", itoa(d.Time.UnixNano())),
	}
}
