//go:build !linux

package blockdev

import (
	"errors"
	"os"
)

// lock does nothing: outside Linux only the store's lock keeps owners apart.
func lock(*os.File, bool) error { return nil }

func openDirect(*os.File, bool) (*os.File, string, error) { return nil, "", nil }

func syncData(file *os.File) error { return file.Sync() }

func startWriteOut(*os.File) {}

func dropCache(*os.File) error { return nil }

func allocate(*os.File, int64, int64) error { return errors.ErrUnsupported }

func punch(*os.File, int64, int64) error { return errors.ErrUnsupported }

// room assumes plenty; Reserve finds out.
func room(*os.File) (int64, error) { return 1 << 40, nil }
