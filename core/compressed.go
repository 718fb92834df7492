package core

import (
	"bytes"

	"github.com/librfs/librfs/core/internal/chain"
)

// MaxCompressed is the most bytes that [Compress] saves any time on.
const MaxCompressed = chain.SlotSize

// Compressed is a reader of contents that [Tx.Put] need not compress again.
type Compressed struct {
	*bytes.Reader
	first chain.Compressed
}

// Compress does the costly part of storing contents. It needs no transaction, so a program
// that stores many members can do it on other cores. The caller must not change contents
// afterwards. What is stored is the same as with any other reader.
func Compress(contents []byte) *Compressed {
	return &Compressed{Reader: bytes.NewReader(contents), first: chain.Compress(contents)}
}
