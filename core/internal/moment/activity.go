package moment

import (
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// pause is how long a library must have been left alone for a change to be the
	// start of something new.
	pause = 250 * time.Millisecond

	// idle is the same for one process. Deletions closer than that are one deletion.
	idle = time.Second

	// maxProcesses is how many are remembered before the idle ones are forgotten.
	maxProcesses = 256
)

// Loss says that the contents of some names were deleted or overwritten.
type Loss struct {
	Since time.Time // the moment that has them is the last one up to this time
	Until time.Time // if they went in one long deletion, when that was last seen
	Names int64
}

// Activity follows who changes a library, to tell where one command ends and the next
// begins. That is where a moment is wanted. The zero value is ready, and is safe for
// concurrent use.
type Activity struct {
	mu        sync.Mutex
	last      time.Time
	processes map[uint32]*process
	commits   allowance
	wanted    bool
	losses    []Loss
}

type process struct {
	last      time.Time
	deleting  time.Time // since when it has done nothing but delete, or zero
	deletions allowance
}

// allowance is a token bucket that starts full.
type allowance struct {
	spent float64
	at    time.Time
}

func (a *allowance) take(now time.Time, size, perSecond float64) bool {
	a.spent, a.at = max(0, a.spent-now.Sub(a.at).Seconds()*perSecond), now
	if a.spent+1 > size {
		return false
	}
	a.spent++
	return true
}

// Note tells of a change that a process is about to make, and reports whether the state
// before it should be a moment. For a deletion it also returns when that began.
func (a *Activity) Note(id uint32, deleting bool, now time.Time) (due bool, began time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	p := a.processes[id]
	if p == nil {
		p = a.add(id, now)
	}
	fresh := now.Sub(p.last) >= idle
	due = fresh || now.Sub(a.last) >= pause
	a.last, p.last = now, now
	switch {
	case !deleting:
		p.deleting = time.Time{}
	case fresh || p.deleting.IsZero():
		// A database deletes its journal many times a second.
		p.deleting, due = now, due || p.deletions.take(now, 8, 1)
	}
	return due, p.deleting
}

func (a *Activity) add(id uint32, now time.Time) *process {
	if a.processes == nil {
		a.processes = map[uint32]*process{}
	}
	if len(a.processes) >= maxProcesses && len(a.processes)%maxProcesses == 0 {
		maps.DeleteFunc(a.processes, func(_ uint32, p *process) bool { return now.Sub(p.last) >= idle })
	}
	a.processes[id] = new(process)
	return a.processes[id]
}

// MayCommit reports whether a commit may be made just to have a moment. A script that
// runs hundreds of commands a second gets one for only some of them.
func (a *Activity) MayCommit(now time.Time) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.commits.take(now, 64, 16)
}

// Want asks that the last commit stay a moment.
func (a *Activity) Want() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.wanted = true
}

// NoteLoss adds to what the commit under way has lost.
func (a *Activity) NoteLoss(loss Loss) {
	a.mu.Lock()
	defer a.mu.Unlock()
	i := slices.IndexFunc(a.losses, func(other Loss) bool { return other.Since.Equal(loss.Since) })
	if i < 0 {
		a.losses = append(a.losses, loss)
		return
	}
	a.losses[i].Names += loss.Names
	if loss.Until.After(a.losses[i].Until) {
		a.losses[i].Until = loss.Until
	}
}

// take returns whether the last commit was asked for, and what was lost since. It is
// for the end of a commit that changes the members.
func (a *Activity) take() (wanted bool, losses []Loss) {
	a.mu.Lock()
	defer a.mu.Unlock()
	wanted, losses = a.wanted, a.losses
	a.wanted, a.losses = false, nil
	return wanted, losses
}
