package deck

import (
	"strings"
	"unicode/utf8"
)

// maxAhead is how many cards Align reads to see whether a job is indented.
const maxAhead = 10_000

// marginTab is the width of a tab in the margin, as Markdown has it.
const marginTab = 4

// Align is for each card that stands between steps. If c starts a job that is
// indented as a whole, as in a README, the margin is taken off c and off the
// cards that follow, member data included, until one between steps has none.
//
// A job whose data is not indented is left alone. To tell, Align reads on to
// the job's end.
func (r *Reader) Align(c Card) Card {
	if c.aligned {
		return c
	}
	text, width := cutMargin(c.Text, maxCard)
	isControl := strings.HasPrefix(text, "//") || strings.HasPrefix(text, "* ")
	r.margin = 0
	if width > 0 && isControl && c.Line > r.examined && r.indentedBy(width) {
		r.margin = width
	}
	return c.withoutMargin(r.margin)
}

// indentedBy reports whether the rest of the job has a margin of that width.
func (r *Reader) indentedBy(margin int) bool {
	stepEnded := false // so a card without the margin may be the text after the job
	for i := range maxAhead {
		if i == len(r.ahead) {
			c := r.take()
			if r.err != nil {
				break
			}
			r.ahead = append(r.ahead, c)
		}
		c := r.ahead[i].withoutMargin(margin)
		r.examined = c.Line
		switch {
		case !c.aligned:
			return stepEnded
		case strings.HasPrefix(c.Text, "/&"):
			return true
		case c.Text != "":
			stepEnded = c.Text == "/*"
		}
	}
	return true
}

func (c Card) withoutMargin(margin int) Card {
	if margin == 0 {
		return c
	}
	if text, width := cutMargin(c.Text, margin); width >= margin || text == "" {
		c.Text, c.aligned = text, true
	}
	return c
}

// cutMargin takes up to most columns of white space off the start of text.
func cutMargin(text string, most int) (rest string, width int) {
	for width < most {
		r, size := utf8.DecodeRuneInString(text)
		switch r {
		case ' ', '\u00a0':
			width++
		case '\t':
			width += marginTab - width%marginTab
		default:
			return text, width
		}
		text = text[size:]
	}
	return text, width
}
