//go:build !linux

package tree

import (
	"errors"
	"io/fs"
	"os"

	"github.com/librfs/librfs/core"
)

// Outside Linux a copy keeps names, bytes, modes and times of modification.

func addHostInfo(fs.FileInfo, *core.Info) (fileID, bool) { return fileID{}, false }

func openForScan(file string) (*os.File, error) { return os.Open(file) }

func readAttrs(string) (map[string][]byte, error) { return nil, nil }

func writeAttr(*os.File, string, []byte) error { return errors.ErrUnsupported }

// A folder is one that is being filled.
type folder struct{ *os.Root }

func newFolder(root *os.Root, err error) (*folder, error) { return &folder{root}, err }

func (f *folder) create(name string) (*os.File, error) {
	return f.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
}

func (f *folder) rename(from, to string) error { return f.Rename(from, to) }

func makeSpecial(*folder, string, core.Info) error { return errors.ErrUnsupported }

func (f *folder) setTimes(name string, info core.Info) error {
	if info.Mode.Type() == fs.ModeSymlink {
		return nil
	}
	return f.Chtimes(name, info.Accessed, info.Modified)
}

func syncAll(*folder) error { return nil }
