package tape

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/tape/internal/aws"
	"github.com/librfs/librfs/tape/internal/layout"
)

// Create returns a Writer to the named file. As on a real tape, what lies
// before the position is kept and what lies after it is lost; the position
// counts tapemarks. The file is replaced in one step at Close.
//
// Create refuses a file that exists, unless it is empty or an AWS or HET tape.
func Create(name string, position int) (*Writer, error) {
	w, err := create(name, position)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", printable.String(name), err)
	}
	return w, nil
}

func create(name string, position int) (*Writer, error) {
	info, err := os.Lstat(name)
	if errors.Is(err, fs.ErrNotExist) {
		if position > 0 {
			return nil, pastEnd(position, 0)
		}
		return newFileWriter(name, 0o666)
	}
	if err == nil && info.Mode()&fs.ModeSymlink != 0 {
		if name, err = filepath.EvalSymlinks(name); err == nil {
			info, err = os.Stat(name)
		}
	}
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("will not overwrite it: it is not a regular file")
	}
	// Opening for writing honours a file that its owner has made read-only.
	old, err := os.OpenFile(name, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer old.Close()
	kept, err := survey(old, position)
	if err != nil {
		return nil, err
	}
	w, err := newFileWriter(name, 0o600)
	if err != nil {
		return nil, err
	}
	w.marks, w.serial, w.label.Number = position, kept.serial, kept.files
	if _, err = old.Seek(0, io.SeekStart); err == nil {
		_, err = io.CopyN(w.pending.File, old, kept.size)
	}
	if err = errors.Join(err, w.pending.Chmod(info.Mode().Perm())); err != nil {
		w.Discard()
		return nil, err
	}
	return w, nil
}

func pastEnd(position, marks int) error {
	return fmt.Errorf("cannot write after tapemark %d: the tape has %d", position, marks)
}

// A keptPart is the part of a tape before the position of writing.
type keptPart struct {
	size   int64
	serial string
	files  int // labelled ones
}

// proofBlocks sound blocks show a file to be a tape, if a damaged one. Another
// kind of file can begin like one block by chance, but not like several.
const proofBlocks = 4

func survey(f io.Reader, position int) (kept keptPart, err error) {
	buffered, head, err := peek(f)
	if err != nil {
		return kept, err
	}
	if len(head) > 0 && !aws.Sniff(head) {
		return kept, errors.New("will not overwrite it: it is not an AWS or HET tape, but appears to be " + describeFile(head))
	}
	r := aws.NewReader(buffered)
	for blocks, marks := 0, 0; blocks < proofBlocks || marks < position; blocks++ {
		b, err := r.Next()
		label := layout.Label(b.Data)
		switch {
		case errors.Is(err, io.EOF) && marks >= position:
			return kept, nil
		case errors.Is(err, io.EOF):
			return kept, pastEnd(position, marks)
		case err != nil:
			return kept, fmt.Errorf("will not overwrite it: it is not a sound tape: offset %d: %w", b.Offset, err)
		case blocks == 0 && label.Is("VOL1"):
			kept.serial = label.Serial()
		case marks >= position:
		case label.Is("EOF1"):
			kept.files++
		case b.Mark:
			marks++
			kept.size = r.Offset()
		}
	}
	return kept, nil
}

// A pendingFile is written beside the file that it will replace.
type pendingFile struct {
	*os.File
	target string
}

func newFileWriter(name string, perm fs.FileMode) (*Writer, error) {
	dir, _ := filepath.Split(name)
	f, err := os.OpenFile(dir+".librfs-tape-"+rand.Text(), os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return nil, fmt.Errorf("cannot create a file in its folder: %w", errors.Unwrap(err))
	}
	w := NewWriter(f)
	w.pending = &pendingFile{f, name}
	return w, nil
}

func (p *pendingFile) commit() error {
	if err := errors.Join(p.Sync(), p.Close()); err != nil {
		return err
	}
	if err := os.Rename(p.Name(), p.target); err != nil || runtime.GOOS == "windows" {
		return err // Windows cannot sync a folder
	}
	name, _ := filepath.Split(p.target)
	dir, err := os.Open(name + ".")
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// discard removes the file unless commit has renamed it.
func (p *pendingFile) discard() {
	_ = p.Close()
	_ = os.Remove(p.Name())
}
