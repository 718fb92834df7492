package web

import (
	"crypto/subtle"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"
)

// stallTime is how long a client may neither send nor take a byte in the middle of a request.
const stallTime = time.Minute

const tokenKey = "token"

// protections are the headers of every answer. A page can load only this server's own style
// and script, and no other site can frame it or embed what it serves.
var protections = map[string]string{
	"Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
	"X-Content-Type-Options":       "nosniff",
	"Cross-Origin-Resource-Policy": "same-origin",
	"Referrer-Policy":              "same-origin",
}

// Guard passes on only the requests that have the token, name this server as their host,
// and, if they change something, come from its own pages.
type Guard struct {
	Next  http.Handler
	Token string

	// Cookie is the name of the cookie. A browser sends one to every port of a host, so
	// servers on one host need different names.
	Cookie string

	// Hosts are the names that the server goes by, beside localhost and IP addresses. Those
	// cannot be what a foreign site has pointed at this machine.
	Hosts []string

	// Public, if set, is the address at which a proxy offers the server.
	Public *url.URL
}

func (g *Guard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for key, value := range protections {
		w.Header().Set(key, value)
	}
	switch {
	case !g.knowsHost(r.Host):
		http.Error(w, "librfs does not go by this host name. Use the address that it printed, "+
			"or start it with --url.", http.StatusMisdirectedRequest)
	case strings.HasPrefix(r.URL.Path, staticPrefix):
		serveStatic(w, r)
	case g.fromElsewhere(r):
		ShowError(w, http.StatusForbidden, "A page of another site tried to change something. Nothing was changed.")
	case r.Method == http.MethodGet && r.URL.Query().Has(tokenKey):
		g.signIn(w, r)
	case !g.signedIn(r):
		askForToken(w, false)
	default:
		control := http.NewResponseController(w)
		if r.ContentLength != 0 {
			r.Body = patientBody{r.Body, control}
		}
		g.Next.ServeHTTP(patientWriter{w, control}, r)
	}
}

func (g *Guard) knowsHost(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	if _, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return true
	}
	same := func(name string) bool { return strings.EqualFold(name, host) }
	return same("localhost") || slices.ContainsFunc(g.Hosts, same) || g.Public != nil && same(g.Public.Hostname())
}

// fromElsewhere reports whether a browser sends a change for a page of another origin.
func (g *Guard) fromElsewhere(r *http.Request) bool {
	if g.Public != nil && r.Header.Get("Origin") == g.Public.Scheme+"://"+g.Public.Host {
		return false
	}
	return new(http.CrossOriginProtection).Check(r) != nil
}

func (g *Guard) isToken(text string) bool {
	return g.Token != "" && subtle.ConstantTimeCompare([]byte(text), []byte(g.Token)) == 1
}

func (g *Guard) signedIn(r *http.Request) bool {
	if token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); ok && g.isToken(token) {
		return true
	}
	return slices.ContainsFunc(r.CookiesNamed(g.Cookie), func(c *http.Cookie) bool { return g.isToken(c.Value) })
}

// signIn turns the token of an address into a cookie, and sends the browser to the same
// address without it.
func (g *Guard) signIn(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	given := strings.TrimSpace(query.Get(tokenKey))
	if _, token, ok := strings.Cut(given, tokenKey+"="); ok { // The whole address was pasted.
		given = token
	}
	switch {
	case g.isToken(given):
		overTLS := g.Public != nil && g.Public.Scheme == "https" &&
			(strings.EqualFold(r.Host, g.Public.Host) || r.Header.Get("X-Forwarded-Proto") == "https")
		http.SetCookie(w, &http.Cookie{
			Name: g.Cookie, Value: g.Token, Path: "/", HttpOnly: true, Secure: overTLS, SameSite: http.SameSiteLaxMode,
		})
	case !g.signedIn(r):
		askForToken(w, true)
		return
	}
	query.Del(tokenKey)
	// A path that starts with two slashes would lead to another host.
	target := url.URL{Path: path.Clean("/" + r.URL.Path), RawQuery: query.Encode()}
	http.Redirect(w, r, target.String(), http.StatusSeeOther)
}

func askForToken(w http.ResponseWriter, wrong bool) {
	w.Header().Set("WWW-Authenticate", "Bearer")
	render(w, http.StatusUnauthorized, "token", frame{Title: "Sign in", Bare: true, Body: wrong})
}

// patientWriter gives up on a client that takes nothing for stallTime. Until then the
// request keeps a state of the library, and may keep the store from other processes.
type patientWriter struct {
	http.ResponseWriter
	control *http.ResponseController
}

func (w patientWriter) Write(p []byte) (n int, err error) {
	for piece := range slices.Chunk(p, 64<<10) {
		_ = w.control.SetWriteDeadline(time.Now().Add(stallTime)) // Without deadlines it waits.
		written, err := w.ResponseWriter.Write(piece)
		n += written
		if err != nil {
			return n, err
		}
	}
	return n, nil
}

// patientBody is the same for a client that sends nothing.
type patientBody struct {
	io.ReadCloser
	control *http.ResponseController
}

func (b patientBody) Read(p []byte) (int, error) {
	_ = b.control.SetReadDeadline(time.Now().Add(stallTime))
	n, err := b.ReadCloser.Read(p)
	if err == nil || err == io.EOF {
		// The server goes on reading, to learn when the client leaves. That has no deadline.
		_ = b.control.SetReadDeadline(time.Time{})
	}
	return n, err
}
