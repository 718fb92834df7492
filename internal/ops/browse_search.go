package ops

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"regexp"
	"strings"
	"unicode"

	"github.com/librfs/librfs/core"
)

// The limits of a [Source.Search].
const (
	MaxSearchText   = 1024     // bytes of what is looked for
	MaxSearchedSize = 64 << 20 // of a member whose contents are read
	maxSearchedLine = 1 << 20
	linesPerHit     = 5
)

// SearchQuery says what to look for.
type SearchQuery struct {
	Text      string
	NamesOnly bool
	Regexp    bool // otherwise names go by [ParseNameFilter], and contents by the text itself
	MatchCase bool // of contents, and of names with Regexp
	Limit     int  // of hits
}

// Hit is a member or directory that matches.
type Hit struct {
	Path      Path
	Info      core.Info
	Lines     []HitLine // the first few that match
	MoreLines int
}

// HitLine is a line that matches, with where it first does.
type HitLine struct {
	Number     int
	Text       string
	Start, End int
}

// Searched is the result of a search.
type Searched struct {
	Hits     []Hit
	More     bool  // it stopped at the limit
	Members  int64 // how many it has looked at
	NotText  int64 // of those, how many were binary or too large to read
	Failures int64
	Failure  error // the first
}

var errEnough = errors.New("the limit is reached")

// Search looks through the names and contents under the directory p, or in all libraries.
// If ctx ends, it returns what it has found so far together with the error.
func (s Source) Search(ctx context.Context, p Path, query SearchQuery) (Searched, error) {
	f := &searcher{SearchQuery: query, ctx: ctx}
	if err := f.compile(); err != nil {
		return Searched{}, fmt.Errorf("%w: %w", fs.ErrInvalid, err)
	}
	search := func(top Node) error { return top.Walk(ctx, f.visit, f.passOver) }
	var err error
	if s.Archive != nil || p.Library != "" {
		err = s.View(p, search)
	} else {
		err = f.eachLibrary(s, search)
	}
	if errors.Is(err, errEnough) {
		f.result.More, err = true, nil
	}
	return f.result, err
}

type searcher struct {
	SearchQuery
	ctx       context.Context
	matchName func(string) bool
	pattern   *regexp.Regexp
	lowerText []byte // set if the text is plain ASCII in any case, which needs no pattern to be found
	lowerLine []byte
	buffer    []byte
	result    Searched
}

func (f *searcher) compile() (err error) {
	if len(f.Text) > MaxSearchText {
		return fmt.Errorf("a search has at most %d bytes", MaxSearchText)
	}
	expression := f.Text
	if !f.Regexp {
		expression = regexp.QuoteMeta(f.Text)
	}
	if _, err := regexp.Compile(expression); err != nil { // The error quotes what the user wrote.
		return err
	}
	if !f.MatchCase {
		expression = "(?i)" + expression
	}
	if f.pattern, err = regexp.Compile(expression); err != nil {
		return err
	}
	f.matchName = f.pattern.MatchString
	if filter, err := ParseNameFilter(f.Text); err == nil && !f.Regexp {
		f.matchName = filter.Match
	}
	isASCII := !strings.ContainsFunc(f.Text, func(r rune) bool { return r > unicode.MaxASCII })
	if isASCII && !f.Regexp && !f.MatchCase {
		f.lowerText = []byte(strings.ToLower(f.Text))
	}
	f.buffer = make([]byte, 64<<10)
	return nil
}

func (f *searcher) eachLibrary(s Source, search func(Node) error) error {
	libraries, err := s.Store.Names()
	if err != nil {
		return err
	}
	for _, library := range libraries {
		err := s.View(Path{library, "."}, search)
		if errors.Is(err, errEnough) || f.ctx.Err() != nil {
			return err
		}
		if err != nil {
			f.passOver(err)
		}
	}
	return nil
}

func (f *searcher) passOver(err error) {
	if f.result.Failures == 0 {
		f.result.Failure = err
	}
	f.result.Failures++
}

func (f *searcher) visit(n Node) error {
	hit := Hit{Path: n.Path, Info: n.Info}
	if !n.Info.IsDir() {
		f.result.Members++
	}
	if n.Info.Mode.IsRegular() && !f.NamesOnly {
		err := n.Read(func(contents *io.SectionReader) error { return n.wrap(f.searchLines(contents, &hit)) })
		if f.ctx.Err() != nil {
			return f.ctx.Err()
		}
		if err != nil {
			f.passOver(err)
		}
	}
	if len(hit.Lines) == 0 && !f.matchName(n.Info.Name) {
		return nil
	}
	if len(f.result.Hits) == f.Limit {
		return errEnough
	}
	f.result.Hits = append(f.result.Hits, hit)
	return nil
}

func (f *searcher) searchLines(contents *io.SectionReader, hit *Hit) error {
	charset, err := CharsetOf(contents)
	if err != nil {
		return err
	}
	if charset == NoText || contents.Size() > MaxSearchedSize {
		f.result.NotText++
		return nil
	}
	lines := bufio.NewScanner(Interruptible(f.ctx, charset.Decode(contents)))
	lines.Buffer(f.buffer, maxSearchedLine)
	for number := 1; lines.Scan(); number++ {
		if !f.matchLine(lines.Bytes()) {
			continue
		}
		if len(hit.Lines) == linesPerHit {
			hit.MoreLines++
			continue
		}
		hit.Lines = append(hit.Lines, excerpt(number, lines.Bytes(), f.pattern.FindIndex(lines.Bytes())))
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		f.result.NotText++
		return nil
	}
	return lines.Err()
}

// matchLine spares the usual search the pattern, which is slow when it ignores case.
func (f *searcher) matchLine(line []byte) bool {
	if f.lowerText == nil {
		return f.pattern.Match(line)
	}
	f.lowerLine = append(f.lowerLine[:0], line...)
	for i, b := range line {
		if 'A' <= b && b <= 'Z' {
			f.lowerLine[i] += 'a' - 'A'
		}
	}
	return bytes.Contains(f.lowerLine, f.lowerText)
}

// excerpt returns the part of a line around a match.
func excerpt(number int, line []byte, match []int) HitLine {
	const around, longest = 120, 400
	start := match[0]
	end := min(match[1], start+longest)
	before := bytes.ToValidUTF8(line[max(0, start-around):start], nil)
	after := bytes.ToValidUTF8(line[end:min(len(line), end+around)], nil)
	text := string(before) + string(line[start:end]) + string(after)
	return HitLine{Number: number, Text: text, Start: len(before), End: len(before) + end - start}
}
