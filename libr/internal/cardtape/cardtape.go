// Package cardtape reads the cards on an AWS or HET tape, as IBM distributed jobs
// and librarian input: in blocks of 80-byte cards, or of 81-byte ones that have
// the punch's stacker code in front.
package cardtape

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"

	"github.com/klauspost/compress/gzip"

	"github.com/librfs/librfs/internal/aws"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
)

// The most that is read of one tape. A full reel holds two million cards.
const (
	maxBytes  = 1 << 30
	maxBlocks = 16_000_000
)

const gzipMagic = "\x1f\x8b"

// Sniff reports whether a file that starts with head is a tape, perhaps in gzip.
func Sniff(head []byte) bool {
	if !bytes.HasPrefix(head, []byte(gzipMagic)) {
		return aws.Sniff(head)
	}
	z, err := gzip.NewReader(bytes.NewReader(head))
	start := make([]byte, aws.HeaderSize)
	if err == nil {
		_, err = io.ReadFull(z, start)
	}
	return err == nil && aws.Sniff(start)
}

// A Reader reads a tape file by file. Read gives the present file's cards as
// 80-byte records.
type Reader struct {
	blocks       *aws.Reader
	count, bytes int64 // of the blocks so far
	marks        int

	inFile    bool
	width     int // of a card in the present file; 0 if it has none
	buf, rest []byte
}

// NewReader returns a Reader that stands before the first file of src.
func NewReader(src io.Reader) (*Reader, error) {
	buffered := bufio.NewReaderSize(src, 64<<10)
	head, err := buffered.Peek(4096)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case aws.Sniff(head):
		return &Reader{blocks: aws.NewReader(buffered)}, nil
	case !Sniff(head):
		return nil, errors.New("it is no AWS or HET tape, plain or in gzip")
	}
	z, err := gzip.NewReader(buffered)
	if err != nil {
		return nil, err
	}
	return &Reader{blocks: aws.NewReader(bufio.NewReader(z))}, nil
}

// Marks returns the number of tapemarks passed.
func (r *Reader) Marks() int { return r.marks }

// HasCards reports whether the present file is made of cards.
func (r *Reader) HasCards() bool { return r.width != 0 }

func (r *Reader) block() (aws.Block, error) {
	b, err := r.blocks.Next()
	r.count++
	r.bytes += int64(len(b.Data))
	switch {
	case errors.Is(err, io.EOF):
		r.inFile = false
	case err != nil:
		err = fmt.Errorf("offset %d of the tape: %w", b.Offset, err)
	case r.count > maxBlocks || r.bytes > maxBytes:
		err = fmt.Errorf("a tape of cards may have %d GiB in %d blocks", maxBytes>>30, maxBlocks)
	case b.Mark:
		r.inFile = false
		r.marks++
	}
	return b, err
}

// ErrBackup means that a tape holds a backup, where cards were expected.
var ErrBackup = errors.New("the tape holds a LIBR backup, not cards: bind it with --tape, and RESTORE it")

// NextFile goes to the next file that has data and lies behind at least so many
// tapemarks, or returns io.EOF. Labels are no data.
func (r *Reader) NextFile(marks int) error {
	r.rest = nil
	for {
		b, err := r.block()
		switch {
		case err != nil:
			return err
		case b.Mark || r.inFile || r.marks < marks || isLabel(b.Data):
		case isBackup(b.Data):
			return ErrBackup
		default:
			r.inFile, r.width = true, cardWidth(b.Data)
			r.deblock(b.Data)
			return nil
		}
	}
}

func (r *Reader) Read(p []byte) (int, error) {
	for len(r.rest) == 0 {
		if !r.inFile || !r.HasCards() {
			return 0, io.EOF
		}
		b, err := r.block()
		if err != nil {
			return 0, err
		}
		if len(b.Data)%r.width != 0 {
			return 0, fmt.Errorf("offset %d of the tape: a block of %d bytes stands among cards of %d",
				b.Offset, len(b.Data), r.width)
		}
		r.deblock(b.Data)
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

func (r *Reader) deblock(block []byte) {
	if !r.HasCards() {
		return
	}
	r.buf = r.buf[:0]
	for card := range slices.Chunk(block, r.width) {
		r.buf = append(r.buf, card[r.width-cards.Columns:]...)
	}
	r.rest = r.buf
}

// stackerCodes are the ASA characters V and W, and the punch's own commands.
const stackerCodes = "\xe5\xe6\x01\x41\x81"

// cardWidth returns the length of the cards in a file's first block, or 0.
func cardWidth(block []byte) int {
	const punched = cards.Columns + 1
	fitsPlain, fitsPunched := len(block)%cards.Columns == 0, len(block)%punched == 0
	for at := 0; fitsPlain && fitsPunched && at < len(block); at += punched {
		fitsPunched = bytes.IndexByte([]byte(stackerCodes), block[at]) >= 0
	}
	switch {
	case fitsPunched:
		return punched
	case fitsPlain:
		return cards.Columns
	}
	return 0
}

var labelID = regexp.MustCompile(`^(VOL|HDR|EOF|EOV|UHL|UTL)[1-9]$`)

func isLabel(block []byte) bool {
	return len(block) == cards.Columns && labelID.Match(codepage.Default().Decode(nil, block[:4]))
}

// isBackup reports whether block is the one that starts a LIBR backup.
func isBackup(block []byte) bool {
	return len(block) >= 12 && string(codepage.Default().Decode(nil, block[8:12])) == "BFID"
}
