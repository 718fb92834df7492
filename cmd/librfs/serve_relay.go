package main

import (
	"bufio"
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/cmd/librfs/internal/host"
)

// answerName is the command by which the owner of a store answers one request of a web view.
// Its input is a relayedRequest and the body; its output is a relayedResponse and the body.
const answerName = "serve-answer"

type relayedRequest struct {
	Method, URI, ContentType string
	ContentLength            int64
	ReadOnly                 bool
}

type relayedResponse struct {
	Status int
	Header http.Header
}

// relay has the owner of a store answer a request. If it returns an error, nothing was sent.
func (e *env) relay(store string, readOnly bool, w http.ResponseWriter, r *http.Request) error {
	var head bytes.Buffer
	request := relayedRequest{r.Method, r.URL.RequestURI(), r.Header.Get("Content-Type"), r.ContentLength, readOnly}
	if err := gob.NewEncoder(&head).Encode(request); err != nil {
		return err
	}
	browser := &browserHost{Host: e.Host, in: io.MultiReader(&head, r.Body), w: w}
	command := e.withContext(r.Context())
	command.Host, command.args = browser, []string{answerName}
	err := command.forward(store)
	switch {
	case errors.Is(err, exitStatus(0)):
		return nil
	case browser.started:
		panic(http.ErrAbortHandler) // The browser must not take a part for the whole.
	case errors.As(err, new(exitStatus)):
		return fmt.Errorf("the process that has the store gave no page; if it is of an earlier release, "+
			"start it again. It said: %s", &browser.said)
	}
	return err
}

// browserHost is the host of a relayed request. Its streams are the request and the response.
type browserHost struct {
	host.Host
	in      io.Reader
	w       http.ResponseWriter
	said    bytes.Buffer
	started bool
}

func (b *browserHost) Stdin() io.Reader  { return b.in }
func (b *browserHost) Stdout() io.Writer { return b }
func (b *browserHost) Stderr() io.Writer { return &b.said }

// Write takes the relayedResponse, which comes in one piece, and from then on the body.
func (b *browserHost) Write(p []byte) (int, error) {
	if b.started {
		return b.w.Write(p)
	}
	var head relayedResponse
	if err := gob.NewDecoder(bytes.NewReader(p)).Decode(&head); err != nil {
		return 0, err
	}
	maps.Copy(b.w.Header(), head.Header)
	b.w.WriteHeader(head.Status)
	b.started = true
	return len(p), nil
}

func answerCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use: answerName, Hidden: true, Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return e.answer() },
	}
}

// answer is the owner's side of relay.
func (e *env) answer() (err error) {
	in := bufio.NewReaderSize(e.Stdin(), 128<<10)
	var head relayedRequest
	if err := gob.NewDecoder(in).Decode(&head); err != nil {
		return err
	}
	r, err := http.NewRequestWithContext(e.ctx, head.Method, "http://localhost"+head.URI, in)
	if err != nil {
		return err
	}
	r.ContentLength = head.ContentLength
	r.Header.Set("Content-Type", head.ContentType)
	defer func() {
		if fault := recover(); fault == http.ErrAbortHandler { //nolint:errorlint // It is never wrapped.
			err = http.ErrAbortHandler
		} else if fault != nil {
			panic(fault)
		}
	}()
	w := &relayWriter{header: http.Header{}, out: e.Stdout(), body: bufio.NewWriterSize(e.Stdout(), 128<<10)}
	e.storePages(e.store, head.ReadOnly).ServeHTTP(w, r)
	w.WriteHeader(http.StatusOK)
	return errors.Join(e.ctx.Err(), w.err, w.body.Flush())
}

// relayWriter writes a response for a browserHost.
type relayWriter struct {
	header  http.Header
	out     io.Writer
	body    *bufio.Writer
	started bool
	err     error
}

func (w *relayWriter) Header() http.Header { return w.header }

func (w *relayWriter) WriteHeader(status int) {
	if w.started {
		return
	}
	w.started = true
	var head bytes.Buffer
	if w.err = gob.NewEncoder(&head).Encode(relayedResponse{status, w.header}); w.err == nil {
		_, w.err = w.out.Write(head.Bytes())
	}
}

func (w *relayWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if w.err != nil {
		return 0, w.err
	}
	return w.body.Write(p)
}
