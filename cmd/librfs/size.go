package main

import (
	"fmt"

	"github.com/librfs/librfs/internal/bytesize"
	"github.com/librfs/librfs/internal/ops"
)

const blockSize = ops.BlockSize

type size = bytesize.Size

// count returns n with the right form of a noun.
func count(n int64, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}
