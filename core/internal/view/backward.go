package view

import (
	"iter"
	"strings"

	"github.com/librfs/librfs/core/internal/record"
)

// ListBackward yields the entries of dir in the reverse order of [View.List], starting before
// the given name, or at the last if that is empty. It ends at a node that cannot be read.
func (v *View) ListBackward(dir record.ID, before string) iter.Seq2[record.DirEntry, error] {
	return func(yield func(record.DirEntry, error) bool) {
		below := strings.Repeat("\xff", record.MaxName+1) // No type is as long.
		if before != "" {
			below = record.NameKey(before)
		}
		d, err := v.LoadDir(dir)
		if err != nil {
			yield(record.DirEntry{}, err)
			return
		}
		for {
			e, err := v.Trees.Last(d.Index(), below)
			if err != nil {
				yield(record.DirEntry{}, err)
				return
			}
			if e == nil || !yield(record.DecodeDirEntry(e)) {
				return
			}
			below = e.Key
		}
	}
}
