package web

import (
	"cmp"
	"io"
	"mime"
	"net/http"
	"path/filepath"
	"strings"

	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
)

// raw shows the bytes of a member as plain text, whatever they are.
func (r *request) raw() error {
	return r.readMember(func(m opened) error {
		charset, err := ops.CharsetOf(m.contents)
		if err != nil {
			return r.place.path().Wrap(err)
		}
		if charset == ops.NoText {
			return r.attach(m)
		}
		r.passiveHeaders("text/plain; charset="+strings.ToLower(string(charset)), "inline", r.place.Name())
		return r.send(m)
	})
}

// download sends a member as it is, or a directory as a zip.
func (r *request) download() error {
	if r.query.Get("version") != "" {
		return r.readMember(r.attach)
	}
	return r.Source.View(r.place.path(), func(n ops.Node) error {
		if !n.Info.IsDir() {
			return r.readNode(n, r.attach)
		}
		name := r.place.Name()
		if r.place.IsTop() {
			name = cmp.Or(strings.TrimSuffix(r.Name, filepath.Ext(r.Name)), "archive")
		}
		r.passiveHeaders("application/zip", "attachment", name+".zip")
		if r.r.Method != http.MethodHead && n.Zip(r.ctx, r.w, name) != nil {
			// Only a broken connection still tells the browser that the file is not whole.
			panic(http.ErrAbortHandler)
		}
		return nil
	})
}

func (r *request) attach(m opened) error {
	r.passiveHeaders("application/octet-stream", "attachment", r.place.Name())
	return r.send(m)
}

// send states the length first, so that damage further on shows as a failed download.
func (r *request) send(m opened) error {
	r.w.Header().Set("Content-Length", itoa(m.contents.Size()))
	if r.r.Method == http.MethodHead {
		return nil
	}
	if _, err := io.Copy(r.w, ops.Interruptible(r.ctx, m.contents)); err != nil {
		panic(http.ErrAbortHandler)
	}
	return nil
}

// passiveHeaders keep a browser from running what follows.
func (r *request) passiveHeaders(contentType, disposition, name string) {
	header := r.w.Header()
	header.Set("Content-Type", contentType)
	header.Set("Content-Disposition", mime.FormatMediaType(disposition, map[string]string{"filename": printable.String(name)}))
	header.Set("Content-Security-Policy", "default-src 'none'; sandbox")
	header.Set("Cache-Control", "private, no-cache")
}
