package aws

import (
	"bufio"
	"encoding/binary"
	"io"
)

// Find returns the first offset, from start on and before end, at which a block
// or tapemark begins. It serves to go on after [ErrChunk].
func Find(file io.ReaderAt, start, end int64) (offset int64, found bool) {
	in := bufio.NewReader(io.NewSectionReader(file, start, end-start))
	for offset = start; ; offset++ {
		header, err := in.Peek(HeaderSize)
		if err != nil {
			return 0, false
		}
		if header[5] == 0 && validChunk(chunkLength(header), header[4], true) && Linked(file, offset, end) {
			return offset, true
		}
		_, _ = in.Discard(1) // It is in the buffer.
	}
}

func chunkLength(header []byte) int { return int(binary.LittleEndian.Uint16(header)) }

// Linked reports whether a block or tapemark begins at offset, and the next few
// chunks each repeat the length of the one before. Chance hardly ever does that.
func Linked(file io.ReaderAt, offset, end int64) bool {
	const links = 3
	var header [HeaderSize]byte
	for i, previous, first := 0, 0, true; i <= links && offset != end; i++ {
		if n, _ := file.ReadAt(header[:], offset); n < HeaderSize {
			return i > 1 // The tape is cut short as well.
		}
		length := chunkLength(header[:])
		if !validChunk(length, header[4], first) || i > 0 && chunkLength(header[2:]) != previous {
			return false
		}
		previous, first = length, header[4]&(flagLast|flagMark) != 0
		offset += int64(HeaderSize + length)
	}
	return true
}
