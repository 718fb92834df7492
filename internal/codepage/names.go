package codepage

import "strings"

// nameMarks are the characters, beside letters and digits, that a name may have.
// A mainframe knows them by their bytes, which national code pages show as
// other characters: in 277, the name $A#B@ looks like ÅAÆBØ.
const (
	nameMarks     = "$#@"
	nameMarkBytes = "\x5b\x7b\x7c"
)

// ReadNames returns a command that p has decoded, with $, # and @ wherever it
// had X'5B', X'7B' and X'7C'.
func (p *Page) ReadNames(text string) string {
	return strings.Map(func(r rune) rune {
		for i := range len(nameMarks) {
			if r == p.runes[nameMarkBytes[i]] {
				return rune(nameMarks[i])
			}
		}
		return r
	}, text)
}

// SpellNames undoes ReadNames: p encodes the result with X'5B', X'7B' and X'7C'
// wherever text has $, # and @.
func (p *Page) SpellNames(text string) string {
	return strings.Map(func(r rune) rune {
		if i := strings.IndexRune(nameMarks, r); i >= 0 {
			return p.runes[nameMarkBytes[i]]
		}
		return r
	}, text)
}
