package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/spf13/pflag"

	"github.com/librfs/librfs/internal/web"
)

// defaultAddress has a fixed port, so that bookmarks outlast a restart.
const defaultAddress = "127.0.0.1:8072"

// website is where the web view listens, and who gets in.
type website struct {
	address, public, tokenFile string // as the flags give them

	listener net.Listener
	guard    web.Guard
	url      string // with the token
}

func (s *website) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&s.public, "url", "", "the `URL` at which a proxy offers the web view, such as https://NAME")
	flags.StringVar(&s.tokenFile, "token-file", "", "keep the web view's token in `FILE`, which is made if it is missing "+
		"(default: a new token at each start)")
}

// listen opens the port. Browsers wait there until serve is called.
func (s *website) listen(e *env) (err error) {
	if s.guard.Public, err = parsePublicURL(s.public); err != nil {
		return err
	}
	if s.guard.Token, err = loadToken(s.tokenFile); err != nil {
		return err
	}
	address := cmp.Or(s.address, defaultAddress)
	if _, err := strconv.Atoi(address); err == nil {
		address = "127.0.0.1:" + address
	}
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return fmt.Errorf("cannot listen at %q; give HOST:PORT, such as %s, or just a port", address, defaultAddress)
	}
	s.listener, err = net.Listen("tcp", address)
	if err != nil && s.address == "" {
		s.listener, err = net.Listen("tcp", "127.0.0.1:0")
	}
	if err != nil {
		return fmt.Errorf("%w; choose another address", err)
	}
	bound := s.listener.Addr().(*net.TCPAddr)
	port := strconv.Itoa(bound.Port)
	s.guard.Cookie = "librfs-" + port
	if host == "" || bound.IP.IsUnspecified() {
		host = "127.0.0.1"
	}
	s.guard.Hosts = []string{host}
	if !bound.IP.IsLoopback() {
		if name, err := os.Hostname(); err == nil {
			s.guard.Hosts = append(s.guard.Hosts, name)
		}
		e.note("other machines can reach %v, and the token and the members cross the network unencrypted; "+
			"to prevent that, listen on 127.0.0.1 behind a TLS proxy", bound)
	}
	first := *cmp.Or(s.guard.Public, &url.URL{Scheme: "http", Host: net.JoinHostPort(host, port)})
	first.Path, first.RawQuery = "/", "token="+s.guard.Token
	s.url = first.String()
	return nil
}

func parsePublicURL(text string) (*url.URL, error) {
	if text == "" {
		return nil, nil
	}
	u, err := url.Parse(strings.ToLower(text))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || strings.Trim(u.Path, "/") != "" {
		return nil, fmt.Errorf("--url is a scheme and a host with no path, such as https://libraries.example.com, not %q", text)
	}
	// A browser leaves the usual port out of an origin.
	usual := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return &url.URL{Scheme: u.Scheme, Host: strings.TrimSuffix(u.Host, usual)}, nil
}

// loadToken returns the token in a file, or a new one, which it writes there if the file is
// missing.
func loadToken(name string) (string, error) {
	if name == "" {
		return rand.Text(), nil
	}
	text, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		text = []byte(rand.Text() + "\n")
		err = os.WriteFile(name, text, 0o600)
	}
	if err != nil {
		return "", fmt.Errorf("--token-file: %w", err)
	}
	token := strings.TrimSpace(string(text))
	if !regexp.MustCompile(`^[\w-]{16,256}$`).MatchString(token) {
		return "", fmt.Errorf("%s has no token, which is 16 to 256 letters, digits, - or _; name a new file to have one made", name)
	}
	return token, nil
}

// serve answers until ctx ends. Then it interrupts the requests, and returns after the last.
func (s *website) serve(ctx context.Context, pages http.Handler) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s.guard.Next = pages
	var connections sync.WaitGroup
	server := &http.Server{
		Handler: &s.guard, BaseContext: func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: time.Minute, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
		ConnState: func(_ net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				connections.Add(1)
			case http.StateClosed:
				connections.Done()
			}
		},
	}
	context.AfterFunc(ctx, func() { _ = server.Close() }) // Serve tells what matters.
	err := server.Serve(s.listener)
	cancel()
	connections.Wait()
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}
