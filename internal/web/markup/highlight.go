package markup

import (
	"context"
	"regexp"
	"strings"
	"time"

	"github.com/alecthomas/chroma/v2"
)

// Past these limits text is shown plain.
const (
	MaxHighlighted = 512 << 10
	highlightTime  = 2 * time.Second
)

// classes are the CSS classes of the tokens that the lexers give.
var classes = map[chroma.TokenType]string{
	chroma.Keyword: "keyword", chroma.NameLabel: "label", chroma.NameVariable: "variable",
	chroma.String: "string", chroma.Number: "number", chroma.Comment: "comment",
}

// Highlight returns the lines ready to be shown. language may be nil.
func Highlight(ctx context.Context, language *Language, lines []string) []Line {
	result := tokenize(ctx, language, lines)
	for i, line := range result {
		result[i] = line.visible()
	}
	return result
}

// tokenize returns the lines with all their characters, in classed spans.
func tokenize(ctx context.Context, language *Language, lines []string) []Line {
	statements, sequences := make([]string, len(lines)), make([]string, len(lines))
	for i, line := range lines {
		statements[i], sequences[i] = splitCard(line)
	}
	result := lex(ctx, language, statements)
	for _, statement := range statements[len(result):] {
		result = append(result, Line{}.add("", statement))
	}
	for i, sequence := range sequences {
		result[i] = result[i].add(sequenceClass, sequence)
	}
	return result
}

var sequenceField = regexp.MustCompile(`^(.{72})([ -~]{5}[0-9]{3})$`)

// splitCard takes the sequence number off a card of 80 columns, so that no lexer reads it
// as a part of the statement.
func splitCard(line string) (statement, sequence string) {
	if len(line) >= 80 {
		if parts := sequenceField.FindStringSubmatch(line); parts != nil {
			return parts[1], parts[2]
		}
	}
	return line, ""
}

// lex returns as many of the first lines as it gets through within the limits.
func lex(ctx context.Context, language *Language, lines []string) (done []Line) {
	if language == nil || len(lines) == 0 {
		return nil
	}
	text := strings.Join(lines, "\n") + "\n"
	if len(text) > MaxHighlighted {
		return nil
	}
	next, err := language.lexer().Tokenise(&chroma.TokeniseOptions{State: "root"}, text)
	if err != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, highlightTime)
	defer cancel()
	var line Line
	for token := next(); token != chroma.EOF && ctx.Err() == nil; token = next() {
		for piece := range strings.Lines(token.Value) {
			piece, ended := strings.CutSuffix(piece, "\n")
			line = line.add(classes[token.Type], piece)
			if ended {
				done = append(done, line)
				line = nil
			}
		}
	}
	return done
}
