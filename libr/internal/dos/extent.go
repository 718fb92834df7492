package dos

import (
	"slices"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
)

// Operation returns the operation of an assembler statement, in upper case.
func Operation(text string) string {
	words := strings.Fields(deck.Field(text, 1, 71))
	if text != "" && text[0] != ' ' && text[0] != '\t' && len(words) > 0 {
		if text[0] == '*' || strings.HasPrefix(text, ".*") {
			return ""
		}
		words = words[1:] // the label
	}
	if len(words) == 0 {
		return ""
	}
	return deck.Upper(words[0])
}

// IsBookEnd reports whether a card is a BKEND statement.
func IsBookEnd(text string) bool {
	word, _, _ := strings.Cut(strings.TrimLeft(text, " \t"), " ")
	return len(word) >= 5 && strings.EqualFold(word[:5], "BKEND") && Operation(text) == "BKEND"
}

// An ObjectModule follows the cards after CATALR to their end. Nothing closes
// them: a module is over at the first card after its END that is neither an
// object card nor meant for the linkage editor.
type ObjectModule struct {
	Complete bool // an END card has come
}

// LinkageCards are the statements of the linkage editor.
var LinkageCards = []string{"ACTION", "ENTRY", "INCLUDE", "MODE", "PHASE"}

// Takes reports whether the next card belongs to the module.
func (m *ObjectModule) Takes(text string) bool {
	if strings.HasPrefix(text, "\x02") {
		m.Complete = strings.HasPrefix(text, "\x02END")
		return true
	}
	verb := Parse(text).Verb
	switch {
	case m.Complete:
		return slices.Contains(LinkageCards, verb)
	case strings.HasPrefix(text, "/") || verb == "CATALx":
		return false
	}
	m.Complete = verb == "END"
	return true
}
