package core

import (
	"iter"

	"github.com/librfs/librfs/core/internal/record"
)

// ListBackward yields the entries of dir in the reverse order of [Tx.List], starting before
// the given name, or at the last if that is empty. The loop must not change dir. After an
// error the listing may end early.
func (tx *Tx) ListBackward(dir ID, before string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for e, err := range tx.view.ListBackward(record.ID(dir), before) {
			if !yield(Entry{Name: e.Name, ID: ID(e.ID), Type: e.Type}, err) {
				return
			}
		}
	}
}
