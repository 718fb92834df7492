// Package tree copies trees of files between folders, libraries and streams.
//
// A source calls a [Sink] for each item, depth first. Items carry names, not
// paths, so that none can land outside the place that its sink was given.
package tree

import (
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/librfs/librfs/core"
)

// MaxDepth is how deep folders may nest in a tree.
const MaxDepth = 500

// Item is a file, link, special file or directory.
type Item struct {
	Info   core.Info // its Name is the item's
	Attrs  map[string][]byte
	Target string // of a symbolic link

	// SameAs, if set, is the path from the top of an earlier item that this one
	// is a hard link to.
	SameAs string
}

// HasContents reports whether the item comes with bytes.
func (item *Item) HasContents() bool { return item.Info.Mode.IsRegular() && item.SameAs == "" }

// Sink takes the items of a tree.
type Sink interface {
	// Add takes an item. A directory's own items follow it, and then Leave. If
	// reading contents fails, Add keeps nothing of the item and returns an error
	// that wraps the reader's; it may then be called again.
	Add(item *Item, contents io.Reader) error
	Leave() error
}

// SinkCloser is a sink whose work is complete only once it is closed.
type SinkCloser interface {
	Sink
	io.Closer
}

// checkItem refuses an item whose name is not a single name, or that lies too deep.
func checkItem(item *Item, depth int) error {
	name := item.Info.Name
	if !filepath.IsLocal(name) || name == "." || strings.ContainsAny(name, "/\x00"+string(filepath.Separator)) {
		return fmt.Errorf("%w: %q is not a name", fs.ErrInvalid, name)
	}
	if depth > MaxDepth {
		return fmt.Errorf("%s: folders nest deeper than the limit of %d", name, MaxDepth)
	}
	return nil
}

// isUserAttr reports whether an extended attribute is one that a user has set. Only those
// go between a library and the host.
func isUserAttr(attr string) bool {
	return strings.HasPrefix(attr, "user.") && !strings.HasPrefix(attr, core.OwnAttrPrefix)
}

// errorKeeper is a reader that remembers why it failed, so that a failure of the source
// can be told from one of the sink.
type errorKeeper struct {
	io.Reader
	err error
}

func (r *errorKeeper) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil && err != io.EOF {
		r.err = err
	}
	return n, err
}

// Watch returns a sink that passes items on to sink, and calls step for each
// item, with 0, and for each piece of contents, with its length. An error from
// step ends the copy.
func Watch(sink Sink, step func(bytes int) error) Sink { return watchingSink{sink, step} }

type watchingSink struct {
	Sink
	step func(int) error
}

func (s watchingSink) Add(item *Item, contents io.Reader) error {
	if err := s.step(0); err != nil {
		return err
	}
	if contents != nil {
		contents = steppingReader{contents, s.step}
	}
	return s.Sink.Add(item, contents)
}

type steppingReader struct {
	io.Reader
	step func(int) error
}

func (r steppingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if n > 0 {
		if err := r.step(n); err != nil {
			return 0, err
		}
	}
	return n, err
}
