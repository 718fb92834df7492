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

func makeSpecial(*os.Root, string, core.Info) error { return errors.ErrUnsupported }

func setLinkTimes(*os.Root, string, core.Info) error { return nil }

func syncAll(*os.Root) error { return nil }
