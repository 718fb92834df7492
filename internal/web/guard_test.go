package web

import (
	"errors"
	"html"
	"mime"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/librfs/librfs/core"
)

func TestTokenIsNeeded(t *testing.T) {
	s := newSite(t)
	s.save("SECRET/S/A.A", "text")
	for _, address := range []string{"/", "/raw/SECRET/S/A.A", "/?token=", "/?token=wrong", "/static/../raw/SECRET/S/A.A"} {
		for _, cookie := range []string{"", "librfs=", "librfs=wrong", "other=" + testToken} {
			r := s.request(http.MethodGet, address, nil)
			r.Header.Set("Cookie", cookie)
			if got := s.do(r); got.Code < 400 || strings.Contains(got.Body.String(), "SECRET") {
				t.Errorf("%s with the cookie %q gave %d: %s", address, cookie, got.Code, got.text())
			}
		}
	}
	r := s.request(http.MethodGet, "/raw/SECRET/S/A.A", nil)
	r.Header = http.Header{"Authorization": {"Bearer " + testToken}}
	s.do(r).want(200, "text")
}

func TestTokenBecomesACookie(t *testing.T) {
	s := newSite(t)
	s.guard.Public = &url.URL{Scheme: "https", Host: "libraries.example"}
	for address, want := range map[string]string{
		"http://localhost/browse/L?sort=size&token=":       "/browse/L?sort=size",
		"http://localhost//elsewhere.example/?token=":      "/elsewhere.example",
		"http://localhost/%5Celsewhere.example?token=":     "/%5Celsewhere.example",
		"http://libraries.example/?token=http://x/?token=": "/",
	} {
		w := httptest.NewRecorder()
		s.guard.ServeHTTP(w, httptest.NewRequest(http.MethodGet, address+testToken, nil))
		cookie, err := http.ParseSetCookie(w.Header().Get("Set-Cookie"))
		s.must(err)
		secure := strings.Contains(address, "libraries")
		if got := w.Header().Get("Location"); got != want || cookie.Value != testToken || !cookie.HttpOnly || cookie.Secure != secure {
			t.Errorf("%s leads to %s with %v; want %s", address, got, cookie, want)
		}
	}
}

func TestOtherHostsAreRefused(t *testing.T) {
	s := newSite(t)
	s.guard.Public = &url.URL{Scheme: "https", Host: "libraries.example"}
	for host, want := range map[string]int{
		"localhost:9": 200, "[::1]:8072": 200, "Libraries.example": 200,
		"evil.example:8072": 421, "localhost.evil.example": 421, "127.0.0.1.evil.example": 421, "": 421,
	} {
		r := s.request(http.MethodGet, "/", nil)
		r.Host = host
		s.do(r).want(want)
	}
}

func TestChangesFromOtherSitesAreRefused(t *testing.T) {
	s := newSite(t)
	s.save("L/S/A.A", "kept")
	for _, from := range [][2]string{
		{"cross-site", "http://evil.example"}, {"same-site", "http://127.0.0.1:9"}, {"", "http://evil.example"}, {"", "null"},
	} {
		r := s.uploadRequest("/upload/L/S", "", "A.A")
		r.Header.Set("Sec-Fetch-Site", from[0])
		r.Header.Set("Origin", from[1])
		s.do(r).want(403, "another site")
	}
	s.wantMember("L/S/A.A", "kept")
}

func TestReadOnlyRefusesEveryChange(t *testing.T) {
	s := newSite(t)
	s.save("L/S/A.A", "one", "two")
	preview := s.get("/restore/L/S/A.A?version=1").want(200)
	s.handler.ReadOnly = true
	preview.submit().want(403, "read-only")
	s.post("/storage/L").want(403, "read-only")
	s.do(s.uploadRequest("/upload/L/S", "", "A.A")).want(403, "read-only")
	s.wantMember("L/S/A.A", "two")
	s.crawl(func(page answer) {
		if body := page.Body.String(); strings.Contains(body, `method="post"`) || strings.Contains(body, `"/restore/`) {
			t.Errorf("%s offers a change", page.address)
		}
	})
}

// crawl calls fn for each answer that the links lead to from the given pages or the first.
func (s *site) crawl(fn func(answer), more ...string) {
	seen := map[string]bool{}
	for queue := append(more, "/"); len(queue) > 0; queue = queue[1:] {
		address, _, _ := strings.Cut(queue[0], "#")
		if address == "" || seen[address] {
			continue
		}
		seen[address] = true
		page := s.get(address)
		if page.Code >= 500 || !strings.HasPrefix(address, "/") || strings.HasPrefix(address, "//") {
			s.Fatalf("%s gave %d: %s", address, page.Code, page.text())
		}
		fn(page)
		if strings.HasPrefix(page.Header().Get("Content-Type"), "text/html") {
			for _, link := range anchors.FindAllStringSubmatch(page.Body.String(), -1) {
				queue = append(queue, html.UnescapeString(link[1]))
			}
		}
	}
}

func TestNamesAndContentsStayText(t *testing.T) {
	const markup = `"'><img src=x onerror=alert(1)>`
	const library, folder = "L" + markup, "L" + markup + "/S %2F?#\\" + markup
	const name = folder + "/a\r\nSet-Cookie: x\xff\u202e" + markup + ".html"
	s := newSite(t)
	s.save(name, "<script>1</script>"+markup, "<script>2</script>"+markup+"\x1b")
	s.save(folder+"/gone"+markup, markup)
	s.change(name, func(tx *core.Tx, info core.Info) error {
		_, linkErr := tx.Symlink(info.Parent, "link", core.Info{}, "javascript:"+markup)
		_, err := tx.CheckIn(tx.Path(info.ID), core.CheckIn{Name: "V1", Comment: markup})
		return errors.Join(err, linkErr)
	})
	s.must(s.library(library).TakeCheckpoint(markup))
	s.remove(folder + "/gone" + markup)
	pages, members := map[string]bool{}, 0
	s.crawl(func(page answer) {
		kind, _, _ := strings.Cut(page.address[1:], "/")
		header, body := page.Header(), page.Body.String()
		if header.Get("X-Content-Type-Options") != "nosniff" || !strings.Contains(header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Fatalf("%s has the headers %v", page.address, header)
		}
		if (kind == "raw" || kind == "download") && page.Code == 200 {
			members++
			disposition := header.Get("Content-Disposition")
			_, _, err := mime.ParseMediaType(disposition)
			if err != nil || strings.ContainsAny(disposition, "\r\n") || !utf8.ValidString(disposition) ||
				strings.Contains(header.Get("Content-Type"), "html") ||
				!strings.Contains(header.Get("Content-Security-Policy"), "sandbox") {
				t.Fatalf("%s has the headers %v", page.address, header)
			}
			return
		}
		pages[kind] = pages[kind] || strings.Contains(page.text(), "onerror=alert(1)>")
		for _, forbidden := range []string{"<img src=x", "<script>", `href="javascript`, "ZgotmplZ", "\xff", "\u202e", "\x1b"} {
			if strings.Contains(body, forbidden) {
				t.Fatalf("%s has %q in it", page.address, forbidden)
			}
		}
	}, "/search/?q="+url.QueryEscape(markup), "/?filter="+url.QueryEscape(markup), "/browse/"+url.PathEscape(markup))
	for _, kind := range strings.Fields("browse history diff timeline changes deleted restore search upload storage") {
		if !pages[kind] || members == 0 {
			t.Errorf("no page of the kind %s showed the markup as text", kind)
		}
	}
}
