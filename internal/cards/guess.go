package cards

import (
	"bytes"
	"io"
	"slices"
	"unicode/utf8"
)

const (
	// HeadSize is as much of a file as it takes to know ordinary text.
	HeadSize = 1024
	// sampleSize is as much as is looked at of any other.
	sampleSize = 32 << 10
)

// IsOrdinary reports whether Guess takes any file that starts with head for
// UTF-8 text. head is the first HeadSize bytes, or all of a shorter file.
func IsOrdinary(head []byte) bool {
	return bytes.IndexByte(head, 0) < 0 && !IsObjectDeck(head) && validUTF8(head) && !IsEBCDIC(head)
}

// IsLines reports whether a file that starts with head is beyond doubt lines of UTF-8.
func IsLines(head []byte) bool {
	return IsOrdinary(head) && bytes.IndexByte(head, '\n') >= 0 && !slices.ContainsFunc(head, isControl)
}

// IsObjectDeck reports whether head starts with X'02', as an object card does.
func IsObjectDeck(head []byte) bool { return len(head) > 0 && head[0] == 2 }

// Guess returns the attributes of a file that has none: text, binary cards, or
// binary data without records.
func Guess(src io.ReaderAt, size int64) (Attrs, error) {
	attrs := Attrs{}.Complete()
	sample, err := readStart(src, min(size, HeadSize))
	if err != nil || IsOrdinary(sample) {
		return attrs, err
	}
	sample, err = readStart(src, min(size, sampleSize))
	if err != nil || isText(sample) {
		return attrs, err
	}
	if size%Columns == 1 && IsEBCDIC(sample) { // cards, if the byte after them is a PC's Ctrl-Z
		last, err := readStart(io.NewSectionReader(src, size-1, 1), 1)
		if err != nil || string(last) == CtrlZ {
			return attrs, err
		}
	}
	return BinaryAttrs(size), nil
}

// BinaryAttrs returns the attributes of binary data of the given size.
func BinaryAttrs(size int64) Attrs {
	if size%Columns != 0 {
		return Attrs{Format: 'U', Binary: true}.Complete()
	}
	return Attrs{Binary: true}.Complete()
}

func readStart(src io.ReaderAt, size int64) ([]byte, error) {
	start := make([]byte, size)
	_, err := io.ReadFull(io.NewSectionReader(src, 0, size), start)
	return start, err
}

func isText(sample []byte) bool {
	switch {
	case IsObjectDeck(sample):
		return false
	case isWideText(sample):
		return true
	case IsEBCDIC(sample): // bare records need no reading as text: they are cards already
		return ebcdicLines(sample) != ""
	}
	return mostlyText(sample)
}

// isWideText reports whether sample starts a text in UTF-16 or UTF-32.
func isWideText(sample []byte) bool {
	wide, marked := WideEncoding(sample)
	if wide == nil {
		return false
	}
	text, err := wide.NewDecoder().Bytes(sample)
	if err != nil || !mostlyText(text) || bytes.Count(text, []byte("\ufffd")) > 1 {
		return false
	}
	// Nearly any pairs of bytes are characters, so more must speak for it.
	characters := utf8.RuneCount(text)
	latin := (len(text)-characters)*10 <= characters
	return latin || marked && bytes.IndexByte(text, '\n') >= 0
}

// mostlyText tells text, which may have a stray NUL or a literal of raw bytes
// on some lines, from binary data that happens to hold words.
func mostlyText(sample []byte) bool {
	body := bytes.TrimRight(sample, "\x00") // a transfer may have filled the last block
	controls, high := 0, 0
	for _, b := range body {
		if isControl(b) {
			controls++
		} else if b >= utf8.RuneSelf {
			high++
		}
	}
	if controls == 0 && len(body) == len(sample) {
		return true
	}
	if validUTF8(body) {
		high = 0
	}
	end := LineEnd(body)
	if end == "" {
		end = "\n"
	}
	if (controls+high)*4 > len(body) && controls+high > 1 || !bytes.Contains(body, []byte(end)) {
		return false
	}
	for line := range bytes.SplitSeq(body, []byte(end)) {
		if len(line) > wideLine && bytes.Count(line, []byte{0}) > 1 { // as in a tar file
			return false
		}
	}
	return true
}
