package ops

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/bytesize"
)

// Versions are compared by line in memory, up to these limits.
const (
	maxDiffBytes = 16 << 20
	maxDiffLines = 1_000_000
)

// Comparison is the result of [Compare].
type Comparison struct {
	// A version with the number 0 stands for nothing: the time before the first version
	// that is kept, or after a deletion.
	From, To core.Version

	Same bool

	// If the versions differ, either WhyNoText says why they cannot be compared by line,
	// or Before and After are their contents.
	WhyNoText     string
	Before, After string

	bytes [2]string // of the two sides, unless one is too large
}

// Reversed returns the comparison of the same two sides in the other order.
func (c Comparison) Reversed() Comparison {
	c.From, c.To = c.To, c.From
	c.Before, c.After = c.After, c.Before
	c.bytes[0], c.bytes[1] = c.bytes[1], c.bytes[0]
	return c
}

// Readable returns c for people to read, and not for patch: both sides are in UTF-8,
// whatever [Charset] they were saved in.
func (c Comparison) Readable() Comparison {
	if c.bytes == [2]string{} {
		return c
	}
	before, whyNotBefore := decodeText(c.bytes[0])
	after, whyNotAfter := decodeText(c.bytes[1])
	c.Before, c.After, c.WhyNoText = "", "", cmp.Or(whyNotBefore, whyNotAfter)
	if c.WhyNoText == "" && before == after {
		c.WhyNoText = "the same text in another encoding"
	}
	if c.WhyNoText == "" {
		c.Before, c.After = before, after
	}
	return c
}

// decodeText returns the bytes of a member in UTF-8, or why they are not compared by line.
func decodeText(data string) (text, whyNot string) {
	contents := io.NewSectionReader(strings.NewReader(data), 0, int64(len(data)))
	// Memory is read without errors, and the decoders replace what they do not know.
	charset, _ := CharsetOf(contents)
	if charset == NoText {
		return "", "binary"
	}
	decoded, _ := io.ReadAll(charset.Decode(contents))
	text = string(decoded)
	return text, whyNoLines(text)
}

// Compare compares two versions of the member p, which may lie in a checkpoint. With no
// refs they are those before and after the last change, with one that version and the
// present, and with two those two. Each is as for [core.History.Find].
func Compare(ctx context.Context, store *catalog.Store, p Path, refs ...string) (result Comparison, err error) {
	err = viewTarget(store, p, func(t target) error {
		pair, err := t.versionPair(refs)
		if err != nil {
			return err
		}
		result.From, result.To = pair[0], pair[1]
		return p.Wrap(result.read(ctx, t))
	})
	return result, err
}

func (t target) versionPair(refs []string) (pair [2]core.Version, err error) {
	if len(refs) > len(pair) {
		return pair, invalid("%s: two versions can be compared, but not %d", t.path, len(refs))
	}
	h, err := t.history()
	if err != nil {
		return pair, err
	}
	var nothing core.Version
	states := append([]core.Version{nothing}, h.Versions...)
	if !newest(h).Current {
		states = append(states, nothing)
	}
	copy(pair[:], states[len(states)-2:])
	if len(refs) == 0 && pair[0].Number == 0 && pair[1].Number > 1 {
		return pair, notFound("%s: no version before %d is kept", t.path, pair[1].Number)
	}
	for i, ref := range refs {
		pair[i], err = findVersion(t.path, h, ref)
		if err != nil {
			return pair, err
		}
	}
	return pair, nil
}

// read fills in c from the contents of its two versions.
func (c *Comparison) read(ctx context.Context, t target) error {
	from, err := t.contents(c.From)
	if err != nil {
		return err
	}
	to, err := t.contents(c.To)
	if err != nil {
		return err
	}
	return c.fill(ctx, from, to)
}

func (c *Comparison) fill(ctx context.Context, from, to *io.SectionReader) (err error) {
	c.Same, err = sameBytes(ctx, from, to)
	if c.Same || err != nil {
		return err
	}
	if max(from.Size(), to.Size()) > maxDiffBytes {
		c.WhyNoText = "above " + bytesize.Size(maxDiffBytes).String()
		return nil
	}
	for i, contents := range []*io.SectionReader{from, to} {
		var b strings.Builder
		b.Grow(int(contents.Size()))
		if _, err := io.Copy(&b, contents); err != nil {
			return err
		}
		c.bytes[i] = b.String()
	}
	c.WhyNoText = cmp.Or(whyNoLines(c.bytes[0]), whyNoLines(c.bytes[1]))
	if c.WhyNoText == "" {
		c.Before, c.After = c.bytes[0], c.bytes[1]
	}
	return nil
}

func (t target) contents(v core.Version) (*io.SectionReader, error) {
	if v.Number == 0 {
		return nothing(), nil
	}
	return t.tx.ReadVersion(t.within, v.Number)
}

func nothing() *io.SectionReader { return io.NewSectionReader(strings.NewReader(""), 0, 0) }

func sameBytes(ctx context.Context, a, b *io.SectionReader) (bool, error) {
	const piece = 128 << 10
	if a.Size() != b.Size() {
		return false, nil
	}
	x, y := make([]byte, piece), make([]byte, piece)
	for at := int64(0); at < a.Size(); at += piece {
		n := min(piece, a.Size()-at)
		_, errA := io.ReadFull(io.NewSectionReader(a, at, n), x[:n])
		_, errB := io.ReadFull(io.NewSectionReader(b, at, n), y[:n])
		if err := cmp.Or(errA, errB, ctx.Err()); err != nil {
			return false, err
		}
		if !bytes.Equal(x[:n], y[:n]) {
			return false, nil
		}
	}
	return true, nil
}

// whyNoLines says why text is not compared by line, if it is not.
func whyNoLines(text string) string {
	switch {
	case strings.Contains(text, "\x00"):
		return "binary"
	case strings.Count(text, "\n") > maxDiffLines:
		return "above a million lines"
	}
	return ""
}
