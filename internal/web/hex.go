package web

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/librfs/librfs/internal/codepage"
)

const (
	bytesPerRow  = 16
	bytesPerPage = 16 << 10
)

// hexRow is a row of a dump, with its bytes in words of four as a mainframe prints them.
type hexRow struct{ Offset, Words, EBCDIC, ASCII string }

func (r *request) fillHex(page *memberPage, contents *io.SectionReader, code *codepage.Page) error {
	var start int64
	if text := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(r.query.Get("offset"))), "0x"); text != "" {
		offset, err := strconv.ParseUint(text, 16, 63)
		if err != nil {
			return refuse(http.StatusBadRequest, "an offset is a hexadecimal number, such as 1F40")
		}
		start = min(int64(offset), max(contents.Size()-1, 0)) / bytesPerRow * bytesPerRow
	}
	data := make([]byte, bytesPerPage)
	n, err := contents.ReadAt(data, start)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	at := start
	for row := range slices.Chunk(data[:n], bytesPerRow) {
		page.Hex = append(page.Hex, dumpRow(at, row, code))
		at += int64(len(row))
	}
	if start > 0 {
		page.Pager.First = r.with("offset", "")
		page.Pager.Previous = r.with("offset", fmt.Sprintf("%X", max(0, start-bytesPerPage)))
	}
	if at < contents.Size() {
		page.Pager.Next = r.with("offset", fmt.Sprintf("%X", at))
	}
	return nil
}

func dumpRow(offset int64, data []byte, code *codepage.Page) hexRow {
	var words []string
	for word := range slices.Chunk(data, 4) {
		words = append(words, fmt.Sprintf("%X", word))
	}
	var ebcdic, ascii []rune
	for _, b := range data {
		r := code.Rune(b)
		ebcdic = append(ebcdic, dotUnless(b >= codepage.Blank && unicode.IsPrint(r), r))
		ascii = append(ascii, dotUnless(' ' <= b && b <= '~', rune(b)))
	}
	return hexRow{fmt.Sprintf("%08X", offset), strings.Join(words, " "), string(ebcdic), string(ascii)}
}

func dotUnless(shows bool, r rune) rune {
	if shows {
		return r
	}
	return '.'
}
