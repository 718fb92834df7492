package archive

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/librfs/librfs/internal/aws"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/mvs/dataset"
)

// Archives are often sent as if they were text, by FTP, by a terminal emulator or
// through git. These functions know the marks that this leaves.

// sampleSize is as much of a file as is searched for line ends.
const sampleSize = 16 << 20

var (
	errTextMode = errors.New("it was mangled by a text-mode transfer")
	errShrunk   = errors.New("it seems to have been mangled by a text-mode transfer, " +
		"which dropped X'0D' as a line end; transfer it again in binary")
)

func textMode(how string) error {
	return fmt.Errorf("%w, which %s; transfer it again in binary", errTextMode, how)
}

// recoded returns an error if head is that of an XMIT file or a labelled tape
// whose every byte was converted as if it were text.
func recoded(head []byte) error {
	head = head[:min(len(head), 40)]
	near := func(mark string, limit int) bool {
		at := bytes.Index(head, []byte(mark))
		return at > 0 && at <= limit && bytes.IndexByte(head, 0) >= 0
	}
	switch {
	case near("INMR01", 8), near("VOL1", 10):
		return textMode("translated it from EBCDIC to ASCII")
	case near("ÉÕÔÙðñ", 8), near("åÖÓñ", 10), near("\ufffd\ufffd\ufffd\ufffd\ufffd\ufffd\ufffd\x00", 2):
		return textMode("converted it to UTF-8")
	}
	return nil
}

func sampleOf(file *io.SectionReader) []byte {
	sample := make([]byte, min(file.Size(), sampleSize))
	n, _ := file.ReadAt(sample, 0) // What cannot be read shows no marks.
	return sample[:n]
}

// lineEndsAdded returns an error if a damaged file has had its line ends made
// longer, or line ends put between its cards.
func lineEndsAdded(file *io.SectionReader) error {
	const fewest = 2
	sample := sampleOf(file)
	for _, end := range []string{"\r\n", "\n", "\x15"} {
		count, at := 0, cards.Columns
		for at < len(sample) && bytes.HasPrefix(sample[at:], []byte(end)) {
			count, at = count+1, at+len(end)+cards.Columns
		}
		if count >= fewest && at >= len(sample)-len(end) {
			return textMode("put a line end after every 80 bytes")
		}
	}
	feeds := bytes.Count(sample, []byte("\n"))
	if feeds > 0 && feeds == bytes.Count(sample, []byte("\r\n")) {
		return textMode("turned each X'0A' into X'0D0A'")
	}
	return nil
}

// lineEndsShrunk reports whether a damaged volume lacks a few bytes, and has hardly
// any X'0D0A' left. Such faults are far apart, and the members between are sound.
func lineEndsShrunk(v volume, faults int) bool {
	sample := sampleOf(v.file)
	// One may be left of X'0D0D0A'.
	feeds := bytes.Count(sample, []byte("\n"))
	if feeds == 0 || bytes.Count(sample, []byte("\r\n")) > 1+feeds/4096 {
		return false
	}
	if v.format == xmitFormat {
		tail := sample[max(0, len(sample)-2*cards.Columns):]
		const mostPerFault = 4
		missing := (cards.Columns - len(sample)%cards.Columns) % cards.Columns
		return missing > 0 && missing <= mostPerFault*faults && bytes.Contains(tail, dataset.EBCDIC("INMR06"))
	}
	return v.format == tapeFormat && blockIsShort(sample)
}

// blockIsShort reports whether the first fault of a tape is that a block lacks a few
// bytes, so that the header after it comes early.
func blockIsShort(tape []byte) bool {
	const mostMissing = 32
	blocks := aws.NewReader(bytes.NewReader(tape))
	var previous int64
	b, err := blocks.Skip()
	for ; err == nil; b, err = blocks.Skip() {
		previous = b.Offset
	}
	if errors.Is(err, io.EOF) {
		return false
	}
	length := b.Offset - previous - aws.HeaderSize
	for at := max(0, b.Offset-mostMissing); at < b.Offset && at+aws.HeaderSize <= int64(len(tape)); at++ {
		repeatsLength := int64(binary.LittleEndian.Uint16(tape[at+2:])) == length && tape[at+4] != 0 && tape[at+5] == 0
		if repeatsLength || aws.Linked(bytes.NewReader(tape), at, int64(len(tape))) {
			return true
		}
	}
	return false
}
