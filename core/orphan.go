package core

import (
	"errors"

	"github.com/librfs/librfs/core/internal/record"
)

// A member that loses its last name becomes an orphan. It stays whole for those
// who retain it, and the first commit after they let go frees it. Orphans are
// listed on disk, so a crash leaks none.

// scheduleFreeing has a commit look for orphans that nothing uses any more.
func (l *Library) scheduleFreeing() {
	if l.allocator() != nil && !l.status.current().Orphans.Root.IsZero() {
		l.status.schedule(l.tuning.commitDelay)
	}
}

// freeOrphans frees orphans that nothing retains, as many as there is room for in this
// commit, and reports whether it stopped early. The caller is the writer.
func (l *Library) freeOrphans() (more bool, err error) {
	const perCommit = 1 << 16
	batch, total := 256, 0
	for from := record.ID(0); total < perCommit; {
		ids, err := l.unretained(from, batch)
		if len(ids) == 0 {
			return false, err
		}
		err = l.transact(func(tx *Tx) error {
			tx.housekeeping = true
			for _, id := range ids {
				tx.edit.Destroy(id)
			}
			return tx.edit.Done()
		})
		switch {
		case err == nil:
			from, total = ids[len(ids)-1]+1, total+len(ids)
		case errors.Is(err, ErrNoSpace) && total > 0:
			return true, nil
		case len(ids) > 1:
			batch = len(ids) / 2
		case errors.Is(err, ErrDamaged):
			from = ids[0] + 1 // Repair deals with it.
		case errors.Is(err, ErrNoSpace) && l.status.current().Changed:
			return true, nil
		default:
			return false, err
		}
	}
	return true, nil
}

// unretained returns up to n orphans, from an ID on, that can be freed.
func (l *Library) unretained(from record.ID, n int) (ids []record.ID, err error) {
	for e, err := range l.trees.Range(l.status.current().Orphans, record.IDKey(from), "") {
		if err != nil || len(ids) == n {
			return ids, err
		}
		if id := record.KeyID(e.Key); !l.members.InUse(id) {
			ids = append(ids, id)
		}
	}
	return ids, nil
}
