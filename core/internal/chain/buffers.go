package chain

import "sync"

// Buffers lends arrays of type *[SlotSize]byte, for copying and comparing chains.
var Buffers = sync.Pool{New: func() any { return new([SlotSize]byte) }}
