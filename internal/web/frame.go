package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"errors"
	"html/template"
	"io/fs"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/printable"
)

//go:embed templates static
var files embed.FS

const staticPrefix = "/static/"

// pages has the templates, by the name of their file. Each is the frame with its own "body".
var pages = sync.OnceValue(func() map[string]*template.Template {
	common := template.New("frame.html").Funcs(functions())
	template.Must(common.ParseFS(files, "templates/frame.html", "templates/parts.html"))
	all := map[string]*template.Template{}
	entries, _ := files.ReadDir("templates/pages") // It is part of the program.
	for _, entry := range entries {
		page := template.Must(template.Must(common.Clone()).ParseFS(files, "templates/pages/"+entry.Name()))
		all[strings.TrimSuffix(entry.Name(), ".html")] = page
	}
	return all
})

// staticVersion changes with the static files, so that a browser may keep them for ever.
var staticVersion = sync.OnceValue(func() string {
	sum := sha256.New()
	names, _ := fs.Glob(files, "static/*")
	for _, name := range names {
		contents, _ := files.ReadFile(name)
		sum.Write(contents)
	}
	return hex.EncodeToString(sum.Sum(nil)[:6])
})

// staticTypes are given here, since Windows would take them from its registry.
var staticTypes = map[string]string{
	"style.css": "text/css; charset=utf-8", "script.js": "text/javascript; charset=utf-8", "icon.svg": "image/svg+xml",
}

func serveStatic(w http.ResponseWriter, r *http.Request) {
	name := strings.TrimPrefix(r.URL.Path, staticPrefix)
	if staticTypes[name] == "" {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", staticTypes[name])
	w.Header().Set("Cache-Control", "max-age=31536000, immutable")
	http.ServeFileFS(w, r, files, "static/"+name)
}

// frame is what a template gets: the page's own values in Body, and what surrounds them.
type frame struct {
	Title string
	Bare  bool   // it shows nothing of the source
	Tab   string // the page whose tab is chosen
	Body  any

	Source   string
	Archive  bool
	Writable bool
	Frozen   string // why the library is not writable, though the view is
	Place    place
	Home     place // its library, at the same time; the top if there is no such library
	Past     *past // set if Place is not in the present
	Done     *done
	Search   string
	Zone     string
}

// show answers with a page.
func (r *request) show(name, title string, body any) error {
	render(r.w, http.StatusOK, name, r.frame(title, body))
	return nil
}

func (r *request) frame(title string, body any) frame {
	f := frame{
		Title: title, Body: body, Tab: "browse", Source: r.Name, Archive: r.isArchive(), Writable: r.writable(),
		Place: r.place, Past: r.pastOf(r.place), Done: r.done(), Zone: time.Now().In(r.zone()).Format("MST"),
	}
	f.Home = r.place.Root()
	if f.Home.Library != "" {
		if _, err := f.Home.path().Open(r.Source.Store); err != nil {
			f.Home = place{Within: "."}
		}
	}
	if why := r.frozen(); why != nil {
		f.Writable, f.Frozen = false, sentence(why.Error())
	}
	switch r.page {
	case "timeline", "changes":
		f.Tab = "timeline"
	case "deleted", "storage":
		f.Tab = r.page
	case "search":
		f.Tab, f.Search = r.page, r.query.Get("q")
	}
	return f
}

// title returns the name of the place for a window's title.
func (r *request) title() string {
	if r.place.IsTop() {
		return r.Name
	}
	return r.place.String()
}

func render(w http.ResponseWriter, status int, name string, f frame) {
	var page bytes.Buffer
	if err := pages()[name].Execute(&page, f); err != nil {
		http.Error(w, "internal error: "+err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Length", strconv.Itoa(page.Len()))
	w.Header().Set("Cache-Control", "private, no-cache")
	w.WriteHeader(status)
	_, _ = page.WriteTo(w) // The client may have left.
}

// errorPage is the body of the page of an error.
type errorPage struct {
	Heading, Text string
	Deleted       *deletedName // the place, if it is known to have been deleted
	Retry         string       // the address of the form whose upload was refused
}

func headingOf(status int) string {
	switch status {
	case http.StatusNotFound:
		return "Not found"
	case http.StatusInternalServerError:
		return "That did not work"
	case http.StatusServiceUnavailable:
		return "The store is not available"
	}
	return "That cannot be done"
}

// ShowError answers with a page that has nothing but a message.
func ShowError(w http.ResponseWriter, status int, text string) {
	body := errorPage{Heading: headingOf(status), Text: sentence(text)}
	render(w, status, "error", frame{Title: body.Heading, Bare: true, Body: body})
}

// fail answers with the page of an error.
func (r *request) fail(err error) {
	status := statusOf(err)
	body := errorPage{Heading: headingOf(status), Text: sentence(err.Error())}
	if errors.Is(err, fs.ErrNotExist) && r.page == "browse" {
		body.Deleted = r.wasDeleted()
	}
	if errors.Is(err, fs.ErrNotExist) && r.place.isMoment() && r.pastOf(r.place) == nil {
		body.Text = "No moment of this time is kept. Older ones are thinned out; the timeline has those that are left."
	}
	if r.page == "upload" && r.r.Method == http.MethodPost && status != http.StatusForbidden && !r.isArchive() {
		body.Retry = r.place.URL("upload")
	}
	if errors.Is(err, core.ErrUnsent) {
		body.Heading, body.Retry = "Done, but the replica does not have it yet", ""
		body.Text += " It is sent when the bucket answers; there is no need to do it again."
	}
	f := r.frame(body.Heading, body)
	if f.Frozen == body.Text {
		f.Frozen = ""
	}
	render(r.w, status, "error", f)
}

// plainStarts are the first words of errors that are no names.
var plainStarts = strings.Fields("a an another commit error everything invalid name no nothing the there this two unknown")

// sentence words the text of an error for a page. One that starts with a name keeps its case.
func sentence(text string) string {
	text = strings.TrimPrefix(printable.Text(text), fs.ErrInvalid.Error()+": ")
	first, _, _ := strings.Cut(text, " ")
	if slices.Contains(plainStarts, first) {
		text = strings.ToUpper(text[:1]) + text[1:]
	}
	return strings.TrimSuffix(text, ".") + "."
}
