package core

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
)

// automatic reports whether v is an old version that may be dropped unasked.
func (v *version) automatic() bool { return v.Name == "" && !v.Current }

// dropAutomatic drops automatic versions, oldest first, for as long as ripe
// agrees. In that order no delta loses its base.
func (tx *Tx) dropAutomatic(l *line, ripe func(*version) bool) {
	going := true
	l.versions = slices.DeleteFunc(l.versions, func(v *version) bool {
		if !v.automatic() {
			return false
		}
		if going = going && ripe(v); going {
			tx.freeContents(v)
		}
		return going
	})
}

// prune drops the automatic versions beyond the number that l keeps. Switching
// history off stops new ones, and leaves those that there are.
func (tx *Tx) prune(l *line) {
	excess := -l.policy.keep
	for _, v := range l.versions {
		excess += bitIf(v.Name == "", 1)
	}
	tx.dropAutomatic(l, func(*version) bool { excess--; return excess >= 0 })
}

// expiry returns when the automatic versions of a deleted member go, in seconds
// since 1970, or 0.
func (l *line) expiry() int64 {
	if l.current() != nil || l.hold != nil || l.policy.keepDeleted == forever || !slices.ContainsFunc(l.versions, (*version).automatic) {
		return 0
	}
	return max(1, l.last().retired.Add(l.policy.keepDeleted).Unix()+1)
}

func (tx *Tx) expireLater(l *line) {
	if at := l.expiry(); at != 0 && (tx.state.expiry == 0 || at < tx.state.expiry) {
		tx.state.expiry = at
	}
}

// editLines runs fn on every line and stores the results, in transactions that
// are small enough for a full library. It stops early, with an error, at damage.
// The caller is the writer.
func (l *Library) editLines(fn func(*Tx, *line) error) error {
	const batch = 64
	for from := idKey(Root); from != ""; {
		err := l.transact(func(tx *Tx) error {
			tx.housekeeping = true
			for range batch {
				next, err := tx.nextLine(from, "")
				if next == nil || err != nil {
					from = ""
					return err
				} else if err := fn(tx, next); err != nil {
					return err
				}
				tx.storeLine(next)
				from = keyEnd(next.key)
			}
			return tx.done()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// expire drops the deleted members whose time is up. The caller is the writer.
func (l *Library) expire() error {
	now := time.Now().Unix()
	if l.state.expiry == 0 || now < l.state.expiry {
		return nil
	}
	var next, lines int64
	err := l.editLines(func(tx *Tx, line *line) error {
		s, err := tx.loadSettings()
		if lines++; line.folder != 0 && !tx.hasLines(line.folder) {
			line.folder = 0
		}
		if err != nil || len(line.versions) == 0 {
			return err
		}
		_, memberType := SplitName(line.name)
		line.policy = s.policy(line.last().scope, memberType)
		if at := line.expiry(); at > now {
			next = min(cmp.Or(next, at), at)
		} else if at != 0 {
			if tx.dropAutomatic(line, func(*version) bool { return true }); len(line.versions) == 0 {
				line.notes = nil
			}
			next = now // Its directory may have nothing left now.
		}
		return nil
	})
	if errors.Is(err, ErrNoSpace) {
		return nil // This commit makes room for the rest.
	}
	// A pass reads all the history, so a large one is passed over less often.
	if pause := min(1+lines/1000, 3600); err != nil {
		next = now + 3600
	} else if next != 0 {
		next = max(next, now+pause)
	}
	return errors.Join(err, l.transact(func(tx *Tx) error {
		tx.state.expiry, tx.housekeeping = next, true
		tx.edits++
		return nil
	}))
}

// giveWay drops the oldest automatic versions, about so many 64ths of them by
// size, and commits. It reports whether there were any.
func (l *Library) giveWay(share int64) (dropped bool, err error) {
	err = l.asWriter(func() error {
		if err := l.storeState(); err != nil {
			return err
		}
		cutoff, err := (&Tx{lib: l, state: l.state}).ageOfShare(share)
		if cutoff == math.MinInt64 {
			return err
		}
		before, n := l.state, 0
		err = l.editLines(func(tx *Tx, line *line) error {
			n += len(line.versions)
			tx.dropAutomatic(line, func(v *version) bool { return v.retired.UnixNano() <= cutoff })
			n -= len(line.versions)
			return nil
		})
		if n > 0 {
			l.warn(fmt.Errorf("dropped the %d oldest automatic versions to make room", n))
		}
		if dropped = l.state != before || share < 64; errors.Is(err, ErrNoSpace) {
			return nil // What it did drop makes room for more.
		}
		return block.UnlessDamage(err)
	})
	return dropped, cmp.Or(err, l.Sync())
}

// ageOfShare returns the time, in nanoseconds, up to which share 64ths of the
// automatic versions were retired, or the least number if there are none.
func (tx *Tx) ageOfShare(share int64) (int64, error) {
	type weight struct{ at, blocks int64 }
	const most = 1 << 16
	var weights []weight
	var total int64
	byAge := func(a, b weight) int { return cmp.Compare(a.at, b.at) }
	err := tx.eachLine(0, func(l *line) error {
		for _, v := range l.versions {
			// Dropping what a checkpoint has too would free nothing.
			if born := v.chain.Ref.Pointer.Birth; v.automatic() && (born > tx.state.pinned || born == 0 && tx.state.pinned == 0) {
				weights, total = append(weights, weight{v.retired.UnixNano(), 1 + v.chain.Blocks}), total+1+v.chain.Blocks
			}
		}
		if len(weights) > most { // Neighbours in age become one, which bounds the memory.
			slices.SortFunc(weights, byAge)
			for i := range (len(weights) + 1) / 2 {
				pair := weights[2*i : min(2*i+2, len(weights))]
				weights[i] = weight{pair[len(pair)-1].at, pair[0].blocks + bitIf(len(pair) == 2, pair[len(pair)-1].blocks)}
			}
			weights = weights[:(len(weights)+1)/2]
		}
		return nil
	})
	slices.SortFunc(weights, byAge)
	cutoff, want := int64(math.MinInt64), total*min(share, 64)/64
	for _, w := range weights {
		if cutoff, want = w.at, want-w.blocks; want <= 0 {
			break
		}
	}
	return cutoff, block.UnlessDamage(err)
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
	seen := map[int64]int64{} // of shared runs
	nodes := index.Visitor{Node: func(p block.Pointer) bool { cost.Bytes += p.Blocks() * block.Size; return true }}
	err = tx.eachLine(0, func(l *line) error {
		cost.Deleted += bitIf(len(l.versions) > 0 && l.current() == nil, 1)
		for _, v := range l.versions {
			cost.Versions, cost.Named = cost.Versions+bitIf(!v.Current, 1), cost.Named+bitIf(v.Name != "", 1)
			err := tx.lib.chains.Walk(v.chain, nodes, func(run chain.Run) error {
				shares, err := tx.sharesOf(run.Pointer)
				if seen[run.Pointer.Addr]++; seen[run.Pointer.Addr] > shares {
					delete(seen, run.Pointer.Addr)
					cost.Bytes += run.Pointer.Blocks() * block.Size
				}
				return err
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	return cost, errors.Join(err, tx.lib.trees.Walk(tx.state.history, nodes), tx.lib.trees.Walk(tx.state.shares, nodes))
}
