package cards

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/text/encoding"

	"github.com/librfs/librfs/internal/codepage"
)

// MaxLine is the longest line that can be read as one; records end at 32 KiB.
const MaxLine = 1 << 20

// A Position is a place between two records.
type Position struct {
	offset  int64 // for UTF-16 and UTF-32, in the text as UTF-8
	records int
}

// Records returns the number of records before the position.
func (p Position) Records() int { return p.records }

// A RecordError is a line or a piece of data that cannot be a record.
type RecordError struct {
	Line   int
	Err    error
	binary bool // there are records, not lines
}

func (e *RecordError) Error() string {
	if e.binary {
		return fmt.Sprintf("record %d: %v", e.Line, e.Err)
	}
	return fmt.Sprintf("line %d, %v", e.Line, e.Err)
}

func (e *RecordError) Unwrap() error { return e.Err }

// Options say how a Reader is to read a file.
type Options struct {
	Attrs Attrs
	// Stored says that Attrs were kept with the file, and are no guess. Its text
	// was then written from records, so zero bytes in it do not suggest UTF-16,
	// and a Ctrl-Z before its last line feed is data.
	Stored bool
	Page   *codepage.Page
	// Encoding is that of text that is not UTF-8; empty means Windows-1252.
	Encoding string
}

// A Reader returns the records of a file, however the file holds them. After a
// *RecordError it goes on with the next record.
type Reader struct {
	src    io.ReadSeeker
	size   int64
	attrs  Attrs
	stored bool
	page   *codepage.Page

	// How a text was saved.
	wide    encoding.Encoding
	ebcdic  bool
	end     string // empty for 80-byte records
	decoder Decoder

	buf       *bufio.Reader
	at        Position
	err       error // of the last Point
	raw, text []byte
	operators string // those that the lines so far have had
	tabbed    bool   // one of them has had a tab
}

// NewReader returns a Reader of the size bytes in src.
func NewReader(src io.ReadSeeker, size int64, o Options) (*Reader, error) {
	r := &Reader{src: src, size: size, attrs: o.Attrs.Complete(), stored: o.Stored, page: o.Page}
	r.decoder.fallback = charsets[strings.ToLower(o.Encoding)]
	r.buf = bufio.NewReaderSize(nil, int(min(size+1, sampleSize)))
	r.Point(Position{})
	if r.attrs.Binary || r.err != nil {
		return r, r.err
	}
	return r, r.detect()
}

func (r *Reader) sample() ([]byte, error) {
	sample, err := r.buf.Peek(r.buf.Size())
	if errors.Is(err, io.EOF) {
		return sample, nil
	}
	return sample, err
}

// detect finds out how the text was saved.
func (r *Reader) detect() error {
	sample, err := r.sample()
	if err != nil {
		return err
	}
	wide, marked := WideEncoding(sample)
	switch {
	case marked || wide != nil && !r.stored && isWideText(sample):
		r.wide, r.decoder = wide, DecoderOf("utf-8")
		r.buf = bufio.NewReaderSize(nil, sampleSize)
		r.Point(Position{})
		if r.err != nil {
			return r.err
		}
		if sample, err = r.sample(); err != nil {
			return err
		}
	case bytes.HasPrefix(sample, []byte(ByteOrderMark)):
		r.decoder = DecoderOf("utf-8")
	case IsEBCDIC(sample) && (!r.stored || !validUTF8(sample)):
		r.ebcdic, r.end = true, ebcdicLines(sample)
		return nil
	}
	r.end = LineEnd(sample)
	// One byte over may be a closing Ctrl-Z.
	unbroken := r.size%Columns <= 1 && r.wide == nil && !bytes.HasSuffix(sample, []byte("\n"))
	if r.end == "" && (!unbroken || !paddedCards(sample)) {
		r.end = "\n"
	}
	return nil
}

// Attrs returns the file's attributes.
func (r *Reader) Attrs() Attrs { return r.attrs }

// Page returns the code page that records are read in.
func (r *Reader) Page() *codepage.Page { return r.page }

// SetPage changes that code page.
func (r *Reader) SetPage(page *codepage.Page) { r.page = page }

// Guessed returns the line that made r take the text for Windows-1252, or 0.
func (r *Reader) Guessed() int { return r.decoder.Guessed() }

// Misplaced returns the operators in the text read so far that REXX and PL/I
// would not know in r's code page.
func (r *Reader) Misplaced() []Operator { return Misplaced(r.operators, r.page) }

// Tabbed reports whether the text read so far has a tab, which a record holds as
// X'05' and not as blanks.
func (r *Reader) Tabbed() bool { return r.tabbed }

// Note returns the position of the next record.
func (r *Reader) Note() Position { return r.at }

// Point makes the record at p the next one.
func (r *Reader) Point(p Position) {
	r.at = p
	if r.wide == nil {
		_, r.err = r.src.Seek(p.offset, io.SeekStart)
		r.buf.Reset(r.src)
		return
	}
	_, r.err = r.src.Seek(0, io.SeekStart)
	r.buf.Reset(WideReader(r.src, r.wide))
	if r.err == nil {
		_, r.err = io.CopyN(io.Discard, r.buf, p.offset)
	}
}

// Count returns the number of records, and false for a file that has none.
func (r *Reader) Count() (int64, bool, error) {
	if r.attrs.Binary {
		return r.size / int64(r.attrs.Length), r.attrs.HasRecords(r.size), nil
	}
	defer r.Point(r.at)
	for {
		_, err := r.next()
		if errors.Is(err, io.EOF) {
			return int64(r.at.records), true, nil
		}
		if err != nil && !errors.As(err, new(*RecordError)) {
			return 0, true, err
		}
	}
}

// Line returns the next record as text without trailing blanks, or io.EOF.
// Beside an EncodingError it returns the best that can be shown of the line.
func (r *Reader) Line() (string, error) {
	text, err := r.nextText()
	return string(bytes.TrimRight(text, " ")), err
}

// Card is like Line, but refuses a line that no card can hold.
func (r *Reader) Card() (string, error) {
	text, err := r.Line()
	if err == nil && (len(text) > Columns || !Plain(text)) {
		r.text, err = encode(r.text[:0], []byte(text), r.page, Columns)
		err = r.fault(err)
	}
	return text, err
}

// Record appends the next record to dst in EBCDIC, padded to length, or returns
// io.EOF.
func (r *Reader) Record(dst []byte, length int) ([]byte, error) {
	record, err := r.appendNext(dst, length, true)
	if err != nil {
		return dst, err
	}
	return codepage.Pad(record, len(dst)+length), nil
}

// Variable is like Record for a variable record of up to most bytes. It keeps
// the blanks that end a line, and adds neither padding nor a descriptor word.
func (r *Reader) Variable(dst []byte, most int) ([]byte, error) {
	return r.appendNext(dst, most, false)
}

func (r *Reader) appendNext(dst []byte, most int, trim bool) ([]byte, error) {
	if r.attrs.Binary && r.attrs.Format == 'F' && r.attrs.Length <= most { // no need to go through text
		raw, err := r.next()
		return append(dst, raw...), err
	}
	text, err := r.nextText()
	if err != nil {
		return dst, err
	}
	if trim {
		text = bytes.TrimRight(text, " ")
	}
	dst, err = encode(dst, text, r.page, most)
	return dst, r.fault(err)
}

// fault makes err, which may be nil, the fault of the last record.
func (r *Reader) fault(err error) error {
	if err == nil {
		return nil
	}
	if r.Guessed() != 0 && errors.As(err, new(*codepage.EncodeError)) {
		err = fmt.Errorf("%w (the text is not UTF-8, so it is read as Windows-1252; --encoding names another)", err)
	}
	if r.attrs.CodePage == r.page.Number() && errors.As(err, new(*codepage.EncodeError)) {
		err = fmt.Errorf("%w (that is the member's own code page, which 'librfs set' changes)", err)
	}
	return &RecordError{r.at.records, err, r.attrs.Binary}
}

// nextText returns the next record as UTF-8.
func (r *Reader) nextText() ([]byte, error) {
	raw, err := r.next()
	if err != nil {
		return nil, err
	}
	if r.attrs.Binary || r.ebcdic {
		r.text = r.page.Decode(r.text[:0], raw)
		return r.text, nil
	}
	text, err := r.decoder.Line(raw, r.at.records)
	if bytes.IndexByte(text, '|') >= 0 || !Plain(text) {
		// In a literal of raw bytes it is no tab.
		r.tabbed = r.tabbed || bytes.IndexByte(text, '\t') >= 0 && !slices.ContainsFunc(text, isControl)
		for _, o := range operators {
			if bytes.ContainsRune(text, o.Char) && !strings.ContainsRune(r.operators, o.Char) {
				r.operators += string(o.Char)
			}
		}
	}
	return text, r.fault(err)
}

// next returns the bytes of the next record, without what ends or describes it.
func (r *Reader) next() ([]byte, error) {
	if r.err != nil {
		return nil, r.err
	}
	_, err := r.buf.Peek(1)
	if err != nil {
		return nil, r.checkEnd(err)
	}
	r.at.records++
	switch {
	case !r.attrs.Binary:
		return r.nextLine()
	case r.attrs.Format == 'V':
		return r.nextVariable()
	case !r.attrs.HasRecords(r.size):
		return nil, r.fault(fmt.Errorf("the %d bytes of binary data are not made of records", r.size))
	}
	return r.take(r.attrs.Length)
}

// checkEnd keeps a source that ends early from passing for a shorter file.
func (r *Reader) checkEnd(err error) error {
	if errors.Is(err, io.EOF) && r.wide == nil && r.at.offset < r.size {
		return io.ErrUnexpectedEOF
	}
	return err
}

// take returns the next n bytes. With fewer left it returns those, and an error.
func (r *Reader) take(n int) ([]byte, error) {
	r.raw = slices.Grow(r.raw[:0], n)[:n]
	got, err := io.ReadFull(r.buf, r.raw)
	r.at.offset += int64(got)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = r.fault(fmt.Errorf("the record has only %d of its %d bytes", got, n))
	}
	return r.raw[:got], err
}

func (r *Reader) nextVariable() ([]byte, error) {
	word, err := r.take(descriptorSize)
	if err != nil {
		return nil, err
	}
	length := int(binary.BigEndian.Uint16(word)) - descriptorSize
	if length < 0 || word[2] != 0 || word[3] != 0 {
		return nil, r.fault(fmt.Errorf("the record has the bad descriptor word % X", word))
	}
	return r.take(length)
}

var errLongLine = fmt.Errorf("column %d: the line is too long to be a record", Columns+1)

func (r *Reader) nextLine() (line []byte, err error) {
	last := false // nothing ends the line
	if r.end == "" {
		line, err = r.take(Columns)
		last = string(line) == CtrlZ
	} else {
		line, last, err = r.readToLineEnd()
	}
	if last {
		line, err = TrimEnd(line), nil
		if len(line) == 0 || string(line) == ByteOrderMark {
			r.at.records--
			return nil, io.EOF
		}
	}
	if r.ebcdic && r.end != "" {
		line = bytes.TrimSuffix(line, []byte("\r"))
	}
	return line, err
}

// readToLineEnd reads a line. last says that only the marks of a text's end follow it.
func (r *Reader) readToLineEnd() (line []byte, last bool, err error) {
	r.raw = r.raw[:0]
	long := false
	for !last && !bytes.HasSuffix(r.raw, []byte(r.end)) {
		if len(r.raw) > MaxLine { // the rest is read only to get past it
			long, r.raw = true, r.raw[:0]
		}
		part, err := r.buf.ReadSlice(r.end[len(r.end)-1])
		r.at.offset += int64(len(part))
		r.raw = append(r.raw, part...)
		err = r.checkEnd(err)
		last = errors.Is(err, io.EOF)
		if err != nil && !last && !errors.Is(err, bufio.ErrBufferFull) {
			return nil, false, err
		}
	}
	if long {
		return nil, false, r.fault(errLongLine)
	}
	// An editor may have put a line end after the Ctrl-Z.
	if bytes.HasSuffix(r.raw, []byte(CtrlZ+"\r\n")) || !r.stored && bytes.HasSuffix(r.raw, []byte(CtrlZ+"\n")) {
		_, err := r.buf.Peek(1)
		last = errors.Is(err, io.EOF)
	}
	return bytes.TrimSuffix(r.raw, []byte(r.end)), last, nil
}
