package journal

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/internal/hostfs"
)

const (
	// markerName is a file that names the journal's library. It tells a folder
	// whose disk is not mounted from one whose old segments were cleared away.
	markerName = "library"

	// A segment is closed at the first commit that finds it this large or old.
	segmentSize = 64 << 20
	segmentAge  = time.Hour
)

// Writer appends to a journal, which it holds locked.
type Writer struct {
	Dir string

	// Last is the last commit in the journal; its Commit is 0 if there is none.
	Last header.Header

	marker *blockdev.File
	open   *os.File
	first  int64
	size   int64 // of the records that are whole
	opened time.Time
}

func markerText(uuid [16]byte) string { return fmt.Sprintf("%x\n", uuid) }

// Start makes dir the journal of a library, unless it is one already.
func Start(dir string, uuid [16]byte, library string) (*Writer, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, markerName)
	if stat, err := os.Stat(path); errors.Is(err, os.ErrNotExist) || err == nil && stat.Size() == 0 {
		if err := writeMarker(path, uuid); err != nil {
			return nil, err
		}
	}
	return Attach(dir, uuid, library)
}

// writeMarker puts the marker on disk, with the folder that it is in.
func writeMarker(path string, uuid [16]byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	hostfs.OwnLikeFolder(path)
	_, err = file.WriteString(markerText(uuid))
	if err := syncAndClose(file, err); err != nil {
		return err
	}
	dir := filepath.Dir(path)
	if err := hostfs.SyncFolder(dir); err != nil {
		return err
	}
	return hostfs.SyncFolder(filepath.Dir(dir))
}

// syncAndClose closes a file whose change ended with err, and returns the first error.
func syncAndClose(file *os.File, err error) error {
	if err == nil {
		err = file.Sync()
	}
	closeErr := file.Close()
	return cmp.Or(err, closeErr)
}

// Attach opens the journal of a library, and closes any segment that a crash left
// open.
func Attach(dir string, uuid [16]byte, library string) (w *Writer, err error) {
	w = &Writer{Dir: dir}
	w.marker, err = blockdev.Open(filepath.Join(dir, markerName))
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("%s is missing, or is not the journal's folder", dir)
	}
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(io.NewSectionReader(w.marker, 0, 100))
	if err == nil && string(text) != markerText(uuid) {
		err = fmt.Errorf("%s is the journal of another library", dir)
	}
	if err == nil && library != "" {
		err = claim(dir, uuid, library)
	}
	if err == nil {
		err = w.findLast()
	}
	if err != nil {
		return nil, errors.Join(err, w.marker.Close())
	}
	return w, nil
}

func (w *Writer) findLast() error {
	files, err := List(w.Dir)
	var newest File
	for _, f := range files {
		if f.Last == 0 && err == nil {
			f, err = w.closeLeftover(f)
		}
		if f.Last > newest.Last {
			newest = f
		}
	}
	if err == nil && newest.Last != 0 {
		w.Last, err = newest.lastHeader()
	}
	return err
}

func (w *Writer) closeLeftover(f File) (File, error) {
	r, err := f.Open()
	if err != nil {
		return f, err
	}
	var size int64
	err = r.Records(func(record Record) error {
		f.Last, size = record.Last.Commit, record.End
		return nil
	})
	err = cmp.Or(err, r.Close())
	if err != nil {
		return f, err
	}
	file, err := os.OpenFile(f.Path, os.O_WRONLY, 0)
	if err != nil {
		return f, err
	}
	err = w.closeSegment(file, f.First, f.Last, size)
	f.Path = closedPath(w.Dir, f.First, f.Last)
	return f, err
}

// closeSegment cuts a segment to its whole records and gives it its final name.
func (w *Writer) closeSegment(file *os.File, first, last, size int64) error {
	if err := syncAndClose(file, file.Truncate(size)); err != nil {
		return err
	}
	if last < first {
		return os.Remove(file.Name())
	}
	if err := os.Rename(file.Name(), closedPath(w.Dir, first, last)); err != nil {
		return err
	}
	return hostfs.SyncFolder(w.Dir)
}

// Append writes one commit, whose blocks write gives, and returns when it is on
// disk. After an error the Writer is fit only to be closed.
func (w *Writer) Append(s *Summary, write func(*Encoder) error) (err error) {
	if w.open != nil && (w.size >= segmentSize || time.Since(w.opened) >= segmentAge) {
		if err := w.closeOpen(); err != nil {
			return err
		}
	}
	var kind Kind
	if w.open == nil {
		path := filepath.Join(w.Dir, fmt.Sprintf("%012d.open", s.Commit))
		if w.open, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); err != nil {
			return err
		}
		hostfs.OwnLikeFolder(path)
		kind, w.first, w.size, w.opened = Segment, s.Commit, 0, time.Now()
	}
	e := NewEncoder(w.open, kind)
	if err := e.Summary(s); err != nil {
		return err
	}
	if err := write(e); err != nil {
		return err
	}
	if err := e.End(); err != nil {
		return err
	}
	if err := w.open.Sync(); err != nil {
		return err
	}
	if kind != "" {
		err = hostfs.SyncFolder(w.Dir)
	} else {
		// Writing to a file that was deleted, or lies on a detached disk, succeeds.
		_, err = os.Stat(w.open.Name())
	}
	size, seekErr := w.open.Seek(0, io.SeekCurrent)
	err = cmp.Or(err, seekErr)
	if err == nil {
		w.Last, w.size = s.Header, size
	}
	return err
}

func (w *Writer) closeOpen() error {
	file := w.open
	w.open = nil
	if file == nil {
		return nil
	}
	return w.closeSegment(file, w.first, w.Last.Commit, w.size)
}

// Close closes the open segment and unlocks the journal.
func (w *Writer) Close() error { return errors.Join(w.closeOpen(), w.marker.Close()) }
