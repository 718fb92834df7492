package history

import (
	"strings"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/policy"
	"github.com/librfs/librfs/core/internal/record"
)

// Scanner gathers the entries of a history tree, in order, into histories. It is for
// a checker, which reads around damage.
type Scanner struct {
	// Found, if set, is given each history, with the history ID of its directory.
	Found func(dir record.ID, h *History) error

	dir     record.ID
	current *History
}

// Add takes the next entry, and returns what is wrong with it apart from an error
// of Found.
func (s *Scanner) Add(e *index.Entry) (defect, err error) {
	if e.Key < record.IDKey(record.Root) {
		_, _, defect = policy.Decode(e)
		return defect, nil
	}
	dir, name, _, _, ok := record.SplitHistoryKey(e.Key)
	if !ok {
		return block.Damaged("an entry of the history is malformed"), nil
	}
	if s.current == nil || !strings.HasPrefix(e.Key, s.current.Key) {
		err = s.Finish()
		s.dir, s.current = dir, &History{Key: record.HistoryKey(dir, name), Name: name}
	}
	return s.current.add(e), err
}

// Finish gives Found the last history.
func (s *Scanner) Finish() error {
	if s.current == nil || s.Found == nil {
		return nil
	}
	return s.Found(s.dir, s.current)
}
