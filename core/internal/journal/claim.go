package journal

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/internal/hostfs"
)

// writerName is a file that holds the path of the library's file.
const writerName = "writer"

// claim notes the file that writes the journal in dir. A copy of a library names the same
// journal, and is refused for as long as the original is where it was noted.
func claim(dir string, uuid [16]byte, library string) error {
	noted, err := notedWriter(dir)
	if noted == library || err != nil {
		return err
	}
	if strings.Trim(noted, "\x00") != "" && !filepath.IsAbs(noted) {
		return fmt.Errorf("%s is in the way of the journal's own file of that name; use a folder of its own",
			filepath.Join(dir, writerName))
	}
	if isOriginal(noted, uuid, library) {
		return fmt.Errorf("%s is the journal of %s, of which this is a copy", dir, noted)
	}
	return noteWriter(dir, library)
}

// MoveClaim follows the renaming of a library's file, if that writes the journal in dir.
func MoveClaim(dir, from, to string) error {
	noted, err := notedWriter(dir)
	if noted != from || err != nil {
		return err
	}
	return noteWriter(dir, to)
}

func notedWriter(dir string) (string, error) {
	noted, err := os.ReadFile(filepath.Join(dir, writerName))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return string(noted), err
}

func noteWriter(dir, library string) error {
	path := filepath.Join(dir, writerName)
	defer hostfs.OwnLikeFolder(path)
	return os.WriteFile(path, []byte(library), 0o600)
}

// isOriginal reports whether noted is another file than library, and holds the library
// uuid with its journal on. One that may not be read is taken to.
func isOriginal(noted string, uuid [16]byte, library string) bool {
	there, err := os.Stat(noted)
	if err != nil || !there.Mode().IsRegular() && there.Mode().Type() != fs.ModeDevice {
		return false
	}
	if this, err := os.Stat(library); err != nil || os.SameFile(there, this) {
		return false
	}
	file, err := os.Open(noted)
	if err != nil {
		return true
	}
	defer file.Close()
	h, err := header.Read(file)
	return err == nil && h.UUID == uuid && h.Journaled != 0
}
