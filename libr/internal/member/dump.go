package member

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/librfs/librfs/internal/codepage"
)

// Graphics returns text with a period in place of what cannot be printed.
func Graphics(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '.'
		}
		return r
	}, text)
}

// Dump passes src to emit as lines of an offset, 32 bytes in hexadecimal, and
// the same bytes as characters of page.
func Dump(src io.Reader, page *codepage.Page, emit func(string) error) error {
	const width = 32
	row := make([]byte, width)
	for offset := int64(0); ; offset += width {
		n, err := io.ReadFull(src, row)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		}
		var words []byte
		for at := 0; at < n; at += 4 {
			words = fmt.Appendf(words, "%X ", row[at:min(at+4, n)])
		}
		characters := Graphics(string(page.Decode(nil, row[:n])))
		if err := emit(fmt.Sprintf("%06X  %-72s *%s*", offset, words, characters)); err != nil {
			return err
		}
	}
}
