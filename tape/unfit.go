package tape

import (
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/tape/internal/layout"
)

// An UnfitError says that VSE cannot hold something. A Writer that returns one
// has written none of it, and can go on.
type UnfitError struct{ Reason string }

func (e *UnfitError) Error() string { return e.Reason }

func unfit(format string, args ...any) error { return &UnfitError{fmt.Sprintf(format, args...)} }

func checkName(what, name string, limit int) error {
	switch bad := strings.IndexFunc(name, func(r rune) bool { return !layout.NameRune(r) }); {
	case name == "":
		return unfit("it has no %s", what)
	case utf8.RuneCountInString(name) > limit:
		return unfit("the %s is longer than %d characters", what, limit)
	case bad < 0:
		return nil
	case 'a' <= name[bad] && name[bad] <= 'z':
		return unfit("the %s has lower-case letters", what)
	default:
		r, _ := utf8.DecodeRuneInString(name[bad:])
		return unfit("the %s holds %q, and VSE allows A-Z 0-9 $ # @", what, r)
	}
}

func checkText(what, text string, limit int) error {
	encoded, err := codepage.Default().Encode(nil, []byte(text))
	if err != nil {
		return unfit("the %s: %v", what, err)
	}
	if len(encoded) > limit {
		return unfit("the %s is longer than %d characters", what, limit)
	}
	return nil
}

// CheckTime returns an [UnfitError] for a time that a tape's two-digit years
// cannot express.
func CheckTime(t time.Time) error {
	if year := t.Year(); !t.IsZero() && (year < layout.FirstYear || year > layout.LastYear) {
		return unfit("its date is in %d, and a tape holds %d to %d", year, layout.FirstYear, layout.LastYear)
	}
	return nil
}
