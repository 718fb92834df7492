package core

import (
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/moment"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/retain"
	"github.com/librfs/librfs/core/internal/space"
)

// Stats describes a library's space, and its work since it was opened.
type Stats struct {
	Commit      int64     `json:"commit"`
	Committed   time.Time `json:"committed"`
	Members     int64     `json:"members"`
	Directories int64     `json:"directories"` // sublibraries and folders
	MemberBytes int64     `json:"member_bytes"`

	FileBytes       int64 `json:"file_bytes"`
	MaxBytes        int64 `json:"max_bytes"` // 0 if there is no limit
	UsedBytes       int64 `json:"used_bytes"`
	CheckpointBytes int64 `json:"checkpoint_bytes"` // of those, for checkpoints alone
	MomentBytes     int64 `json:"moment_bytes"`     // and for moments alone
	YieldingBytes   int64 `json:"yielding_bytes"`   // of the last, what would give way to a write
	HistoryBudget   int64 `json:"history_budget"`   // for moments and automatic versions together
	WaitingBytes    int64 `json:"waiting_bytes"`    // on the reclamation chain
	AvailableBytes  int64 `json:"available_bytes"`

	Commits      int64 `json:"commits"`
	Reads        int64 `json:"reads"`
	Writes       int64 `json:"writes"`
	BytesRead    int64 `json:"bytes_read"`
	BytesWritten int64 `json:"bytes_written"`

	// The pools count the work of every library that shares them.
	IndexPool PoolStats `json:"index_pool"`
	DataPool  PoolStats `json:"data_pool"`
}

// PoolStats counts the work of a buffer pool.
type PoolStats struct {
	Hits      int64 `json:"hits"`
	Misses    int64 `json:"misses"`
	Evictions int64 `json:"evictions"`
	Bytes     int64 `json:"bytes"`
	Limit     int64 `json:"limit"`
}

// Stats returns the present figures.
func (l *Library) Stats() (Stats, error) {
	s, err := l.status.pin()
	if err != nil {
		return Stats{}, err
	}
	defer l.status.unpin(s.Commit)
	durable, commits, allocator := l.status.lastCommit(), l.status.commitCount(), l.allocator()
	if allocator == nil {
		// A throwaway allocator, which only counts, leaves the library unwritten.
		used, own, err := record.ReadBitmap(l.trees, record.BitmapTree(durable.Bitmap))
		if err != nil {
			return Stats{}, named("free-space bitmap", err)
		}
		if allocator, err = space.New(l.device, used, own, durable.MaxSize); err != nil {
			return Stats{}, err
		}
	}
	size, err := l.device.Size()
	usage, in := allocator.Usage(true), l.viewOf(s)
	moments := s.Held * block.Size
	if s.Pinned != 0 {
		moments = 0
		if cost, err := moment.CostOf(in, 0); err == nil { // A check tells of the damage.
			moments = cost.Bytes
		}
	}
	budget := retain.BudgetOf(in, usage)
	return Stats{
		Commit: durable.Commit, Committed: durable.Time,
		Members: s.Members, Directories: s.Directories - 1, MemberBytes: s.Bytes,
		FileBytes: size, MaxBytes: s.MaxSize, CheckpointBytes: s.Held*block.Size - moments,
		MomentBytes: moments, YieldingBytes: max(0, moments-budget.Protected), HistoryBudget: budget.Bytes,
		UsedBytes: usage.Used * block.Size, WaitingBytes: usage.Waiting * block.Size,
		AvailableBytes: usage.Available * block.Size,

		Commits: commits, Reads: l.blocks.Reads.Load(), Writes: l.blocks.Writes.Load(),
		BytesRead: l.blocks.BytesRead.Load(), BytesWritten: l.blocks.BytesWritten.Load(),
		IndexPool: PoolStats(l.trees.Pool.Stats()), DataPool: PoolStats(l.chains.Pool.Stats()),
	}, err
}

// Trace has fn told of what the library does, until it is called with nil. The
// classes are "io", "buffer", "commit" and "space". fn is called with locks held
// and from several goroutines, so it must not wait or use the library.
func (l *Library) Trace(fn func(class, event string)) { l.blocks.Trace.Store(&fn) }

// Levels returns the number of levels in the index of a directory.
func (tx *Tx) Levels(dir ID) (int, error) {
	d, err := tx.view.LoadDir(record.ID(dir))
	if err != nil {
		return 0, err
	}
	return tx.view.Trees.Levels(d.Index())
}
