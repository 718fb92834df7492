package s3test

import (
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"testing"
)

// Fault is what a Proxy does with a request.
type Fault int

// The faults.
const (
	Pass      Fault = iota
	Cut             // The connection breaks before the service hears of it.
	DropReply       // The service carries it out, and then the connection breaks.
	CutReply        // Likewise, but after half of the reply.
	Throttle        // The answer is 503 SlowDown.
	Refuse          // The answer is 403 QuotaExceeded, which a client does not repeat.
	Hang            // Nothing happens until the client gives up, or the faults are changed.
)

// Traffic is what has gone through a Proxy.
type Traffic struct {
	Requests map[string]int // by method; a listing counts as LIST
	Up, Down int64          // bytes of bodies
}

// Proxy stands between a client and a service.
type Proxy struct {
	URL     string
	forward *httputil.ReverseProxy

	mu      sync.Mutex
	choose  func(*http.Request) Fault
	changed chan struct{}
	traffic Traffic
}

// NewProxy starts a proxy for the service at target, which lasts as long as the test.
func NewProxy(t testing.TB, target string) *Proxy {
	to, err := url.Parse(target)
	if err != nil {
		t.Fatal(err)
	}
	p := &Proxy{forward: httputil.NewSingleHostReverseProxy(to), changed: make(chan struct{})}
	p.forward.ErrorLog = log.New(io.Discard, "", 0)
	transport := &http.Transport{MaxIdleConnsPerHost: 32, DisableCompression: true}
	p.forward.Transport = transport
	p.traffic.Requests = map[string]int{}
	listener := httptest.NewServer(p)
	t.Cleanup(func() {
		p.Always(Cut)
		listener.CloseClientConnections()
		listener.Close()
		transport.CloseIdleConnections()
	})
	p.URL = listener.URL
	return p
}

// Choose has choose decide on each request from now on, one at a time.
func (p *Proxy) Choose(choose func(*http.Request) Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.choose = choose
	close(p.changed)
	p.changed = make(chan struct{})
}

// Always does the same with every request from now on.
func (p *Proxy) Always(f Fault) { p.Choose(func(*http.Request) Fault { return f }) }

// Traffic returns what has gone through since the last call.
func (p *Proxy) Traffic() Traffic {
	p.mu.Lock()
	defer p.mu.Unlock()
	traffic := p.traffic
	p.traffic = Traffic{Requests: map[string]int{}}
	return traffic
}

func (p *Proxy) admit(r *http.Request) (Fault, <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	kind := r.Method
	if r.URL.Query().Has("list-type") {
		kind = "LIST"
	}
	p.traffic.Requests[kind]++
	p.traffic.Up += max(r.ContentLength, 0)
	if p.choose == nil {
		return Pass, nil
	}
	return p.choose(r), p.changed
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	fault, changed := p.admit(r)
	switch fault {
	case Cut:
		panic(http.ErrAbortHandler)
	case Hang:
		_, _ = io.Copy(io.Discard, r.Body) // Only then is the client's leaving noticed.
		select {
		case <-r.Context().Done():
		case <-changed:
		}
		panic(http.ErrAbortHandler)
	case Throttle:
		_, _ = io.Copy(io.Discard, r.Body)
		refuse(w, http.StatusServiceUnavailable, "SlowDown")
		return
	case Refuse:
		_, _ = io.Copy(io.Discard, r.Body)
		refuse(w, http.StatusForbidden, "QuotaExceeded")
		return
	}
	r.Header.Del("Expect") // This server answers that itself.
	reply := httptest.NewRecorder()
	p.forward.ServeHTTP(reply, r)
	body := reply.Body.Bytes()
	if fault == DropReply || fault == CutReply && len(body) == 0 {
		panic(http.ErrAbortHandler)
	}
	p.mu.Lock()
	p.traffic.Down += int64(len(body))
	p.mu.Unlock()
	maps.Copy(w.Header(), reply.Header())
	w.WriteHeader(reply.Code)
	if fault == CutReply {
		_, _ = w.Write(body[:len(body)/2])
		_ = http.NewResponseController(w).Flush()
		panic(http.ErrAbortHandler)
	}
	_, _ = w.Write(body) // The client may be gone.
}
