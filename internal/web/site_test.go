package web

import (
	"bytes"
	"context"
	"html"
	"io"
	"io/fs"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
)

const testToken = "0123456789abcdef"

// site is a guarded handler on a store, whose libraries are checked when the test ends.
type site struct {
	testing.TB
	store   *catalog.Store
	handler *Handler
	guard   *Guard
}

func newSite(t testing.TB) *site {
	store, err := catalog.Open(t.TempDir(), catalog.Options{})
	s := &site{TB: t, store: store}
	s.must(err)
	s.handler = &Handler{Source: ops.Source{Store: store}, Name: "store", Caller: ops.Caller{Umask: 0o022, Zone: time.UTC}}
	s.guard = &Guard{Next: s.handler, Token: testToken, Cookie: "librfs"}
	t.Cleanup(func() {
		names, err := store.Names()
		s.must(err)
		for _, name := range names {
			if report, err := s.library(name).Check(context.Background(), nil); err != nil || !report.Sound() {
				t.Errorf("%s has the defects %v, %v", name, report.Defects, err)
			}
		}
		s.must(store.Close())
	})
	return s
}

func (s *site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *site) library(name string) *core.Library {
	s.Helper()
	lib, err := s.store.Library(name)
	s.must(err)
	return lib
}

// save stores each text in turn as a member, with a moment for each.
func (s *site) save(name string, texts ...string) {
	s.Helper()
	for _, text := range texts {
		u, err := ops.NewUpload(s.store)
		s.must(err)
		s.must(u.Add(path.Base(name), strings.NewReader(text)))
		to := ops.ParsePath(path.Dir(name))
		_, err = u.Save(s.Context(), s.handler.Caller, to)
		s.must(err)
		s.must(u.Close())
		s.library(to.Library).KeepMoment()
	}
}

// change runs fn on what name stands for.
func (s *site) change(name string, fn func(*core.Tx, core.Info) error) {
	s.Helper()
	p := ops.ParsePath(name)
	s.must(s.handler.Caller.Update(s.Context(), s.store, p, func(tx *core.Tx) error {
		info, err := tx.Resolve(p.Within)
		if err != nil {
			return err
		}
		return fn(tx, info)
	}))
}

func (s *site) remove(name string) {
	s.Helper()
	s.change(name, func(tx *core.Tx, info core.Info) error { return tx.RemoveAll(info.Parent, info.Name) })
}

// wantMember wants a member to have a text. "gone" stands for no member.
func (s *site) wantMember(name, want string) {
	s.Helper()
	p := ops.ParsePath(name)
	got, err := fs.ReadFile(s.library(p.Library).FS(), p.Within)
	if err != nil {
		got = []byte("gone")
	}
	if string(got) != want {
		s.Errorf("%s has %q, %v; want %q", name, got, err, want)
	}
}

// request returns one as a browser that has signed in makes it.
func (s *site) request(method, address string, body io.Reader) *http.Request {
	address, _, _ = strings.Cut(address, "#")
	r := httptest.NewRequest(method, "http://127.0.0.1:8072"+address, body)
	r.AddCookie(&http.Cookie{Name: "librfs", Value: testToken})
	r.Header.Set("Sec-Fetch-Site", "same-origin")
	return r
}

// answer is a response, after any redirections.
type answer struct {
	*httptest.ResponseRecorder
	s       *site
	address string
}

func (s *site) do(r *http.Request) answer {
	w := httptest.NewRecorder()
	s.guard.ServeHTTP(w, r)
	if w.Code == http.StatusSeeOther {
		return s.get(w.Header().Get("Location"))
	}
	return answer{w, s, r.URL.RequestURI()}
}

func (s *site) get(address string) answer  { return s.do(s.request(http.MethodGet, address, nil)) }
func (s *site) post(address string) answer { return s.do(s.request(http.MethodPost, address, nil)) }

// uploadRequest sends files, each with its name as its contents.
func (s *site) uploadRequest(address, folder string, names ...string) *http.Request {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	s.must(form.WriteField("folder", folder))
	for _, name := range names {
		file, err := form.CreateFormFile("file", name)
		s.must(err)
		_, err = io.WriteString(file, name)
		s.must(err)
	}
	s.must(form.Close())
	r := s.request(http.MethodPost, address, &body)
	r.Header.Set("Content-Type", form.FormDataContentType())
	return r
}

var tags = regexp.MustCompile(`<[^>]*>`)

// text returns what the page says, with single blanks.
func (a answer) text() string {
	return strings.Join(strings.Fields(html.UnescapeString(tags.ReplaceAllString(a.Body.String(), ""))), " ")
}

func (a answer) want(status int, texts ...string) answer {
	a.s.Helper()
	if a.Code != status {
		a.s.Fatalf("%s has the status %d, want %d: %.2000s", a.address, a.Code, status, a.text())
	}
	for _, text := range texts {
		if !strings.Contains(a.text(), text) {
			a.s.Fatalf("%s does not say %q: %.2000s", a.address, text, a.text())
		}
	}
	return a
}

var anchors = regexp.MustCompile(`(?s)<a [^>]*href="([^"]*)"[^>]*>(.*?)</a>`)

// click follows the first link that has the text in it.
func (a answer) click(text string) answer {
	a.s.Helper()
	for _, link := range anchors.FindAllStringSubmatch(a.Body.String(), -1) {
		if strings.Contains(tags.ReplaceAllString(link[2], ""), text) {
			return a.s.get(html.UnescapeString(link[1]))
		}
	}
	a.s.Fatalf("%s has no link %q: %.2000s", a.address, text, a.text())
	return a
}

// submit sends the page's form that changes something.
func (a answer) submit() answer {
	a.s.Helper()
	form := regexp.MustCompile(`method="post" action="([^"]*)"`).FindStringSubmatch(a.Body.String())
	if form == nil {
		a.s.Fatalf("%s has no form: %.2000s", a.address, a.text())
	}
	return a.s.post(html.UnescapeString(form[1]))
}
