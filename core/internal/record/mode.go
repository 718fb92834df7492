package record

import (
	"io/fs"

	"github.com/librfs/librfs/core/internal/wire"
)

// kinds gives the type of each stored kind; the numbers are POSIX's.
var kinds = map[int64]fs.FileMode{
	1: fs.ModeNamedPipe, 2: fs.ModeDevice | fs.ModeCharDevice, 4: fs.ModeDir, 6: fs.ModeDevice,
	8: 0, 10: fs.ModeSymlink, 12: fs.ModeSocket,
}

// KindOf returns the stored kind of mode, or 0 if it has none.
func KindOf(mode fs.FileMode) int64 {
	if mode.IsRegular() {
		return 8
	}
	for kind, modeType := range kinds {
		if modeType == mode.Type() {
			return kind
		}
	}
	return 0
}

// specialBits are POSIX's bits 01000, 02000 and 04000.
var specialBits = [...]fs.FileMode{fs.ModeSticky, fs.ModeSetgid, fs.ModeSetuid}

// SettableBits are the bits of a mode that can change.
const SettableBits = fs.ModePerm | fs.ModeSticky | fs.ModeSetgid | fs.ModeSetuid

func appendMode(b []byte, mode fs.FileMode) []byte {
	stored := KindOf(mode)<<12 | int64(mode.Perm())
	for i, bit := range specialBits {
		if mode&bit != 0 {
			stored |= 0o1000 << i
		}
	}
	return wire.AppendInt(b, stored)
}

func readMode(r *wire.Reader) fs.FileMode {
	stored := r.Upto(0xffff)
	mode, ok := kinds[stored>>12]
	if !ok {
		r.Fail()
	}
	for i, bit := range specialBits {
		if stored&(0o1000<<i) != 0 {
			mode |= bit
		}
	}
	return mode | fs.FileMode(stored).Perm()
}
