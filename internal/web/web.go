// Package web shows a store or an archive in a browser.
//
// [Handler] makes the pages, and keeps nothing from one request to the next, so whichever
// process owns the store can answer. It lets everyone in: [Guard] must stand before it.
//
// An address is /PAGE/PATH, with a PATH as commands take it. So the library PROD at a
// checkpoint is /browse/PROD/.checkpoints/NAME.
//
// Names and contents reach a page only through html/template, as plain strings.
package web

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
)

// Handler serves the pages of a source.
type Handler struct {
	Source   ops.Source
	Name     string     // of the store's folder or the archive's file
	Caller   ops.Caller // on whose behalf changes are made, and in whose zone times are shown
	ReadOnly bool

	// Problems, if set, returns what an archive is known to lack.
	Problems func() []error
}

// route says how a page answers.
type route struct {
	get, post func(*request) error
	storeOnly bool // an archive has no such page
	needsPath bool // nor has the store as a whole
}

// routeOf returns the route of a page. It has no get if there is no such page.
func routeOf(page string) route {
	switch page {
	case "", "browse":
		return route{get: (*request).browse}
	case "raw":
		return route{get: (*request).raw, needsPath: true}
	case "download":
		return route{get: (*request).download, needsPath: true}
	case "search":
		return route{get: (*request).search}
	case "history":
		return route{get: (*request).history, storeOnly: true, needsPath: true}
	case "diff":
		return route{get: (*request).diff, storeOnly: true, needsPath: true}
	case "timeline":
		return route{get: (*request).timeline, storeOnly: true, needsPath: true}
	case "changes":
		return route{get: (*request).changes, storeOnly: true, needsPath: true}
	case "restore":
		return route{get: (*request).restorePreview, post: (*request).restore, storeOnly: true, needsPath: true}
	case "deleted":
		return route{get: (*request).deleted, storeOnly: true}
	case "upload":
		return route{get: (*request).uploadForm, post: (*request).upload, storeOnly: true}
	case "storage":
		return route{get: (*request).storage, post: (*request).check, storeOnly: true, needsPath: true}
	}
	return route{}
}

// request is one request, with what all pages need.
type request struct {
	*Handler
	w     http.ResponseWriter
	r     *http.Request
	ctx   context.Context
	page  string
	place place
	query url.Values
	users ops.UserNames
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	req := &request{Handler: h, w: w, r: r, ctx: r.Context(), query: r.URL.Query()}
	req.page, req.place = parseAddress(h.Source, r.URL.Path)
	if err := req.dispatch(); err != nil && req.ctx.Err() == nil {
		req.fail(err)
	}
}

func (r *request) dispatch() error {
	route := routeOf(r.page)
	switch {
	case route.get == nil || route.storeOnly && r.isArchive():
		return refuse(http.StatusNotFound, "There is no page at this address.")
	case route.needsPath && r.place.IsTop() && !r.isArchive():
		return r.redirect("/")
	case r.r.Method == http.MethodGet || r.r.Method == http.MethodHead:
		return route.get(r)
	case r.r.Method != http.MethodPost || route.post == nil:
		r.w.Header().Set("Allow", "GET, HEAD")
		return refuse(http.StatusMethodNotAllowed, "This page can only be read.")
	case !r.writable():
		return errReadOnly
	}
	return route.post(r)
}

func (h *Handler) isArchive() bool { return h.Source.Archive != nil }

func (h *Handler) writable() bool { return !h.ReadOnly && !h.isArchive() }

// frozen returns why the library of the place refuses the changes that the view would allow,
// as a follower's copy or a fenced writer does.
func (r *request) frozen() error {
	// A store is read-only for a moment while a command reads it.
	if !r.writable() || r.place.Library == "" || r.Source.Store.ReadOnly() {
		return nil
	}
	if lib, err := r.place.path().Open(r.Source.Store); err == nil {
		return lib.Writable()
	}
	return nil
}

func (h *Handler) zone() *time.Location {
	if h.Caller.Zone == nil {
		return time.Local
	}
	return h.Caller.Zone
}

// number returns a parameter that cannot be negative, or 0 if it is absent or is no number.
func (r *request) number(key string) int64 {
	n, err := strconv.ParseInt(r.query.Get(key), 10, 64)
	if err != nil {
		return 0
	}
	return max(n, 0)
}

// with returns the address of this page with some parameters changed. An empty value takes
// one away.
func (r *request) with(pairs ...string) string {
	var all []string
	for key := range r.query {
		if key != doneKey {
			all = append(all, key, r.query.Get(key))
		}
	}
	return r.place.URL(r.page, append(all, pairs...)...)
}

func (r *request) redirect(address string) error {
	http.Redirect(r.w, r.r, address, http.StatusSeeOther)
	return nil
}

// refusal is an error that is worded for a page, and knows its status.
type refusal struct {
	status int
	text   string
}

func refuse(status int, format string, args ...any) error {
	return refusal{status, fmt.Sprintf(format, args...)}
}

func (e refusal) Error() string { return e.text }

var errReadOnly = refuse(http.StatusForbidden, "This view is read-only, so nothing can be changed through it.")

// statuses are those of the errors that are no fault of the server.
var statuses = []struct {
	status int
	kinds  []error
}{
	{http.StatusNotFound, []error{fs.ErrNotExist}},
	{http.StatusForbidden, []error{core.ErrReadOnly, fs.ErrPermission}},
	{http.StatusInsufficientStorage, []error{core.ErrNoSpace}},
	{http.StatusConflict, []error{fs.ErrExist, core.ErrLocked, core.ErrNotHolder, core.ErrBusy}},
	{http.StatusBadRequest, []error{
		fs.ErrInvalid, core.ErrIsDir, core.ErrNotDir, core.ErrLevel, core.ErrReserved, core.ErrNameTooLong,
	}},
}

func statusOf(err error) int {
	if e := (refusal{}); errors.As(err, &e) {
		return e.status
	}
	for _, s := range statuses {
		for _, kind := range s.kinds {
			if errors.Is(err, kind) {
				return s.status
			}
		}
	}
	return http.StatusInternalServerError
}
