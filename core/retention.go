package core

import (
	"cmp"
	"errors"
	"time"

	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/history"
	"github.com/librfs/librfs/core/internal/record"
)

// editHistories runs fn on the history of every name and stores the results, in
// transactions that are small enough for a full library. It stops early, with an error,
// at damage. The caller is the writer.
func (l *Library) editHistories(fn func(*edit.Tx, *history.History) error) error {
	const batch = 64
	for from := record.IDKey(record.Root); from != ""; {
		err := l.housekeep(func(tx *edit.Tx) error {
			for range batch {
				next, err := history.Next(tx.View, from, "")
				if next == nil || err != nil {
					from = ""
					return err
				}
				if err := fn(tx, next); err != nil {
					return err
				}
				next.Store(tx)
				from = record.HistoryKeyEnd(next.Key)
			}
			return tx.Done()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// expire drops the deleted members whose time is up, and thins old versions. The caller is the writer.
func (l *Library) expire() error {
	now := time.Now().Unix()
	if l.status.current().Expiry == 0 || now < l.status.current().Expiry {
		return nil
	}
	var next, names int64
	err := l.editHistories(func(tx *edit.Tx, h *history.History) error {
		names++
		at, err := h.Expire(tx)
		if at != 0 {
			next = min(cmp.Or(next, at), at)
		}
		return err
	})
	if errors.Is(err, ErrNoSpace) {
		return nil // This commit makes room for the rest.
	}
	// A pass reads all the history, so a large one is passed over less often.
	if pause := min(1+names/1000, 3600); err != nil {
		next = now + 3600
	} else if next != 0 {
		next = max(next, now+pause)
	}
	return errors.Join(err, l.transact(func(tx *Tx) error {
		tx.view.State.Expiry, tx.housekeeping = next, true
		tx.view.Edits++
		return nil
	}))
}

// HistoryCost is what the old versions of a library take.
type HistoryCost struct {
	Versions int64 `json:"versions"` // old ones
	Named    int64 `json:"named"`
	Deleted  int64 `json:"deleted_members"`
	Bytes    int64 `json:"bytes"` // the blocks that purging everything would free
}

// HistoryCost adds up the history, all of whose index it reads.
func (tx *Tx) HistoryCost() (cost HistoryCost, err error) {
	total, err := history.CostOf(&tx.view)
	return HistoryCost(total), err
}
