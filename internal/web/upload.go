package web

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"path"
	"strings"

	"github.com/librfs/librfs/internal/ops"
)

// The limits of one upload.
const (
	maxUploadBytes = 1 << 30
	maxUploadFiles = 10_000
)

type uploadPage struct {
	MaxBytes int64
	MaxFiles int
}

func (r *request) uploadForm() error {
	if !r.writable() {
		return errReadOnly
	}
	if err := cmp.Or(r.place.path().Changeable(), r.frozen()); err != nil {
		return err
	}
	return r.show("upload", "Upload to "+r.title(), uploadPage{maxUploadBytes, maxUploadFiles})
}

var errTooLarge = refuse(http.StatusRequestEntityTooLarge, "Nothing was stored: one upload takes at most %s in %s. "+
	"Send them in parts, or use 'librfs import'.", formatSize(maxUploadBytes), count(maxUploadFiles, "file", "files"))

// upload stores the files of a form. Its field "folder" is a path below the place.
func (r *request) upload() error {
	const formBytes = maxUploadFiles << 10 // for what a form has beside the files
	if r.r.ContentLength > maxUploadBytes+formBytes {
		return errTooLarge
	}
	if err := cmp.Or(r.place.path().Changeable(), r.frozen()); err != nil {
		return err
	}
	// Package multipart takes some forms that break off for whole ones, if their reader just ends.
	body := io.MultiReader(r.r.Body, strings.NewReader("\r\n"), brokenOff{})
	r.r.Body = http.MaxBytesReader(nil, io.NopCloser(body), maxUploadBytes+formBytes)
	form, err := r.r.MultipartReader()
	if err != nil {
		return refuse(http.StatusBadRequest, "An upload is a form of the type multipart/form-data.")
	}
	files, err := ops.NewUpload(r.Source.Store)
	if err != nil {
		return err
	}
	defer files.Close()
	folder, err := receive(form, files)
	switch {
	case errors.As(err, new(*http.MaxBytesError)):
		return errTooLarge
	case errors.Is(err, io.ErrUnexpectedEOF):
		return refuse(http.StatusBadRequest, "Nothing was stored: the upload broke off.")
	case err != nil:
		return err
	case files.Len() == 0:
		return refuse(http.StatusBadRequest, "No file was chosen.")
	}
	to := ops.ParsePath(r.place.String() + path.Clean("/"+strings.ReplaceAll(folder, `\`, "/")))
	saved, err := files.Save(r.ctx, r.Caller, to)
	if err != nil {
		return err
	}
	return r.redirect(placeOf(to).URL("browse", doneKey, fmt.Sprintf(doneUpload, saved.Added, saved.Replaced)))
}

// brokenOff follows a form, and is read only if that lacks its end.
type brokenOff struct{}

func (brokenOff) Read([]byte) (int, error) { return 0, io.ErrUnexpectedEOF }

func receive(form *multipart.Reader, files *ops.Upload) (folder string, err error) {
	const maxFolder = 4096
	for {
		part, err := form.NextRawPart()
		if err == io.EOF { //nolint:errorlint // A form that was cut short gives a wrapped io.EOF.
			return folder, nil
		}
		if err != nil {
			return "", errors.Join(err, io.ErrUnexpectedEOF)
		}
		// Part.FileName would drop the folders of a name.
		_, parameters, _ := mime.ParseMediaType(part.Header.Get("Content-Disposition"))
		switch name := parameters["filename"]; {
		case name != "" && files.Len() == maxUploadFiles:
			err = errTooLarge
		case name != "":
			// This is how browsers write a quotation mark in a name.
			err = files.Add(strings.ReplaceAll(name, "%22", `"`), part)
		case part.FormName() == "folder":
			var text []byte
			text, err = io.ReadAll(io.LimitReader(part, maxFolder))
			folder = strings.TrimSpace(string(text))
		}
		if err != nil {
			return "", err
		}
	}
}
