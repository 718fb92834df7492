package web

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/web/markup"
)

const (
	linesPerPage = 5000
	cardLength   = 80
	maxRecord    = 32760
)

// opened is a member, or one of its versions, ready to be read.
type opened struct {
	contents *io.SectionReader
	info     core.Info    // of a version, only the mode and the time
	version  core.Version // its number is 0 where there is no history
}

// readMember calls fn with the member of the place, in the version that the address names.
func (r *request) readMember(fn func(opened) error) error {
	ref := r.query.Get("version")
	if ref == "" || r.isArchive() {
		return r.Source.View(r.place.path(), func(n ops.Node) error { return r.readNode(n, fn) })
	}
	return ops.ReadVersion(r.Source.Store, r.place.path(), ref, func(v core.Version, contents *io.SectionReader) error {
		return fn(opened{contents, core.Info{Mode: v.Mode, Modified: v.Modified}, v})
	})
}

func (r *request) readNode(n ops.Node, fn func(opened) error) error {
	return n.Read(func(contents *io.SectionReader) error { return fn(opened{contents, n.Info, n.Version()}) })
}

// choice is one of a row of links, of which one is chosen.
type choice struct {
	Label, URL string
	Chosen     bool
}

type numberedLine struct {
	Number int64
	Line   markup.Line
}

type memberPage struct {
	Version  *versionRow // nil where there is no history
	Ref      string      // the version that the address names
	Info     core.Info
	Modified stamp
	Facts    []string
	View     string
	Views    []choice
	Empty    bool
	Pager    pager

	Lines []numberedLine
	Hex   []hexRow

	CodePage     int
	CodePages    []int
	RecordLength int64
}

func (r *request) member(m opened) error {
	if line := r.number("line"); line > 0 {
		skip := ""
		if line > linesPerPage {
			skip = itoa((line - 1) / linesPerPage * linesPerPage)
		}
		return r.redirect(r.with("line", "", "skip", skip) + "#L" + itoa(line))
	}
	charset, err := ops.CharsetOf(m.contents)
	if err != nil {
		return r.place.path().Wrap(err)
	}
	code, err := codepage.Lookup(int(r.number("codepage")))
	if err != nil {
		return refuse(http.StatusBadRequest, "%v", err)
	}
	page := &memberPage{
		Ref: r.query.Get("version"), Info: m.info, Modified: r.stamp(m.info.Modified), Empty: m.contents.Size() == 0,
		CodePage: code.Number(), CodePages: codepage.Numbers(),
		RecordLength: min(cmp.Or(r.number("record"), cardLength), maxRecord),
	}
	if m.version.Number > 0 && !r.place.isMoment() {
		row := r.versionRow(m.version)
		page.Version = &row
	}
	r.chooseView(page, charset != ops.NoText)
	switch page.View {
	case "hex":
		err = r.fillHex(page, m.contents, code)
	case "ebcdic":
		err = r.fillRecords(page, m.contents, code)
	default:
		err = r.fillText(page, m.contents, charset)
	}
	if err != nil {
		return r.place.path().Wrap(err)
	}
	page.Facts = append(page.Facts, formatSize(m.contents.Size()))
	return r.show("member", r.title(), page)
}

func (r *request) chooseView(page *memberPage, isText bool) {
	labels := []string{"Text", "Hex"}
	page.View = "text"
	if !isText {
		labels, page.View = append(labels, "EBCDIC"), "hex"
	}
	if view := r.query.Get("view"); view == "text" || view == "hex" || view == "ebcdic" {
		page.View = view
	}
	for _, label := range labels {
		view := strings.ToLower(label)
		page.Views = append(page.Views, choice{label, r.with("view", view, "skip", "", "offset", ""), view == page.View})
	}
}

// fillText gives the page its lines. Those before them have to be read to be counted.
func (r *request) fillText(page *memberPage, contents *io.SectionReader, charset ops.Charset) error {
	const countedSize = 16 << 20 // Up to here it reads on, to say how many lines there are.
	reader := bufio.NewReaderSize(ops.Interruptible(r.ctx, charset.Decode(contents)), utf8.UTFMax*(markup.MaxColumns+1))
	skip := r.number("skip")
	var lines []string
	var total int64
	hasReturns, atEnd := false, false
	for total <= skip+linesPerPage || contents.Size() <= countedSize {
		line, err := reader.ReadSlice('\n')
		if len(line) > 0 {
			total++
		}
		if len(line) > 0 && total > skip && len(lines) < linesPerPage {
			text, cut := bytes.CutSuffix(line, []byte("\r\n"))
			hasReturns = hasReturns || cut
			lines = append(lines, string(bytes.TrimSuffix(text, []byte("\n"))))
		}
		for errors.Is(err, bufio.ErrBufferFull) { // The rest of the line would not be shown.
			_, err = reader.ReadSlice('\n')
		}
		if atEnd = errors.Is(err, io.EOF); atEnd {
			break
		}
		if err != nil {
			return err
		}
	}
	r.fillLines(page, lines, skip, total > skip+linesPerPage)
	if atEnd {
		page.Facts = append(page.Facts, count(total, "line", "lines"))
	}
	if hasReturns {
		page.Facts = append(page.Facts, "CRLF")
	}
	if charset != ops.UTF8 && charset != ops.NoText {
		page.Facts = append(page.Facts, string(charset))
	}
	return nil
}

// fillRecords gives the page fixed records of EBCDIC as its lines.
func (r *request) fillRecords(page *memberPage, contents *io.SectionReader, code *codepage.Page) error {
	length := page.RecordLength
	total := (contents.Size() + length - 1) / length
	skip := min(r.number("skip"), total)
	record := make([]byte, min(length, markup.MaxColumns+1))
	var lines []string
	for number := skip; number < min(total, skip+linesPerPage) && r.ctx.Err() == nil; number++ {
		n, err := contents.ReadAt(record, number*length)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		lines = append(lines, string(code.Decode(nil, codepage.TrimBlanks(record[:n]))))
	}
	r.fillLines(page, lines, skip, total > skip+linesPerPage)
	page.Facts = append(page.Facts, count(total, "record", "records"))
	return nil
}

func (r *request) fillLines(page *memberPage, lines []string, skip int64, more bool) {
	language := markup.Detect(r.place.Name(), lines)
	if language != nil {
		page.Facts = append(page.Facts, language.Name)
	}
	for i, line := range markup.Highlight(r.ctx, language, lines) {
		page.Lines = append(page.Lines, numberedLine{skip + int64(i) + 1, line})
	}
	page.Pager = r.pagerOf(skip, linesPerPage, more)
	if len(lines) > 0 && (skip > 0 || more) {
		page.Pager.Note = fmt.Sprintf("Lines %s to %s", groupDigits(itoa(skip+1)), groupDigits(itoa(skip+int64(len(lines)))))
	}
}
