// Package record is the stored layouts of what a library's trees hold: the keys and
// values that docs/format.md describes. Decoding checks every field, and reports what
// is malformed as damage.
package record

import "github.com/librfs/librfs/core/internal/index"

// ID is the number of a member or directory. It is the LBID on its blocks and
// its inode number, and is never used again within a library.
type ID int64

const (
	// Root is the directory that holds the sublibraries.
	Root ID = 1

	// MaxID is the highest ID.
	MaxID ID = 1<<40 - 1
)

// IDKey returns the key of id in the trees that are ordered by ID.
func IDKey(id ID) string { return index.NumberKey(int64(id)) }

// KeyID returns the ID that key starts with.
func KeyID(key string) ID { return ID(index.KeyNumber(key)) }
