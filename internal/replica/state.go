package replica

import (
	"slices"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

const (
	stateFile = "writer.json"

	// DefaultRetention is how far back a replica reaches unless the user says otherwise.
	DefaultRetention = 7 * day

	day = 24 * time.Hour

	maxTried = 64
)

// state is what a sender keeps in the store. It holds no key.
type state struct {
	Format  int            `json:"format"`
	URL     string         `json:"url"`
	Service bucket.Service `json:"service"`
	Sync    bool           `json:"sync"`
	Retain  time.Duration  `json:"retain"`

	Library string    `json:"library"`
	Inode   uint64    `json:"inode"`
	Writer  string    `json:"writer"`
	Claimed time.Time `json:"claimed"`

	// Supersedes says that the claim set aside commits which this library lacks.
	Supersedes bool `json:"supersedes,omitempty"`

	// Seq is the last entry that is known to be this writer's, and Sent the commit that
	// it leads to. NeedsImage says that the bucket has lost something before it.
	Seq        int64     `json:"seq"`
	ETag       string    `json:"etag,omitempty"`
	Sent       core.Mark `json:"sent,omitzero"`
	NeedsImage bool      `json:"needsImage,omitempty"`

	// Tried is the commits that the attempts at the next entry led to. Each is on disk
	// before its request is made. So whenever the reply was lost, even in a crash, the
	// sender can tell its own entry from that of a copy of the whole store.
	Tried []core.Mark `json:"tried,omitempty"`

	// Fenced says why this library may no longer be changed.
	Fenced string `json:"fenced,omitempty"`

	Upkeep upkeepState `json:"upkeep"`
}

// wrote reports whether e, which is the entry after Seq, is this writer's.
func (st *state) wrote(e *entry) bool {
	return e.Writer == st.Writer && slices.ContainsFunc(st.Tried, e.last().Equal)
}

// isAhead reports whether the bucket may have a commit that a library at last never had.
func (st *state) isAhead(last core.Mark) bool {
	ahead := func(m core.Mark) bool { return m.Commit >= last.Commit && !m.Equal(last) }
	return ahead(st.Sent) || slices.ContainsFunc(st.Tried, ahead)
}

// tuning is the sizes and times that replication works with.
type tuning struct {
	pace        time.Duration // between entries, unless someone waits
	poll        time.Duration // between a follower's looks at the log
	patience    time.Duration // with a silent link, for a process that is to exit
	syncWait    time.Duration // for an outage to end, before a synchronous commit fails
	syncSilence time.Duration // likewise; less than a request waits before it is made again
	longBehind  time.Duration

	// An entry's number is free again once it is merged or expired, so If-None-Match alone
	// would not stop a writer that has been away. No entry is deleted before it is as old
	// as grace, and a writer lists the log if it has not seen its end within lease.
	lease, grace time.Duration

	maxKeptCommit, maxKept int64 // bytes of records in the backlog
	imageSlack             int64 // bytes of log that are never worth an image
	tidyEvery              int64 // entries
	leastMerged            int
}

var defaultTuning = tuning{
	pace: time.Second, poll: time.Second, patience: 5 * time.Second,
	syncWait: 10 * time.Second, syncSilence: 9 * time.Second,
	longBehind: 30 * time.Second, lease: time.Minute, grace: 10 * time.Minute,
	maxKeptCommit: 4 << 20, maxKept: 64 << 20, imageSlack: 64 << 20, tidyEvery: 512, leastMerged: 16,
}
