// Package blockdev is the storage under a library: a file or raw block device
// ([File]), memory ([Memory]), or memory that fails and crashes on demand
// ([Fault]).
package blockdev

import (
	"errors"
	"io"
)

var (
	// ErrNoSpace means that the device, or the disk under it, is full.
	ErrNoSpace = errors.New("no space left")

	// ErrInUse means that another process has the device open.
	ErrInUse = errors.New("in use by another process")
)

// Device is a range of bytes that is safe for concurrent use. Until Sync
// returns, a power cut may keep any part of any change, in any order.
type Device interface {
	io.ReaderAt
	io.WriterAt
	io.Closer

	// Sync returns once every earlier change is on stable storage.
	Sync() error

	// Size returns the present length in bytes.
	Size() (int64, error)

	// Room estimates how many more bytes Reserve could obtain.
	Room() (int64, error)

	// Reserve puts storage behind a range, so that writing it cannot run out
	// of space. It lengthens the device if need be, and changes no data.
	Reserve(off, n int64) error

	// Release gives up the storage and contents of a range. If the range
	// reaches the end, a device that can shrink does so.
	Release(off, n int64) error
}

// Cached is a Device whose reads may be answered from a cache of the host.
type Cached interface {
	Device

	// DropCache has the host forget the bytes that it has on the disk too.
	DropCache() error
}
