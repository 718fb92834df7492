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

// Intent is what a process is about to do.
type Intent int

// The intents.
const (
	Change    Intent = iota
	Delete           // a name
	Overwrite        // contents that no version will keep
)

// Need says how much the state before a change is wanted as a moment.
type Need int

// The needs.
const (
	None   Need = iota
	Useful      // a new command begins
	Vital       // the change destroys, and what it destroys may be in no moment yet
)

// Activity follows who changes a library, to tell where one command ends and the next
// begins. That is where a moment is wanted. The zero value is ready, and is safe for
// concurrent use.
type Activity struct {
	mu        sync.Mutex
	last      time.Time
	processes map[uint32]*process
	wanted    bool
	losses    []Loss
	added     bool // something other than a deletion was noted since the last vital need

	// Commits that are made just to have a moment. The vital ones have an allowance of their
	// own, so that a busy script cannot use it up with harmless commands.
	useful, vital allowance

	spare allowance // commits that stay moments though nobody asked for them
}

type process struct {
	last     time.Time
	deleting time.Time // since when it has done nothing but delete, or zero
	losses   allowance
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
func (a *Activity) Note(id uint32, intent Intent, now time.Time) (need Need, began time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	p := a.processes[id]
	if p == nil {
		p = a.add(id, now)
	}
	fresh := now.Sub(p.last) >= idle
	if fresh || now.Sub(a.last) >= pause {
		need = Useful
	}
	a.last, p.last = now, now
	startsLoss := intent == Overwrite
	if intent != Delete {
		p.deleting = time.Time{}
	} else if fresh || p.deleting.IsZero() {
		p.deleting, startsLoss = now, true
	}
	// A database deletes its journal many times a second.
	if startsLoss && (need == Useful || p.losses.take(now, 8, 1)) {
		need = Useful
		if a.added {
			need, a.added = Vital, false
		}
	}
	if intent != Delete {
		a.added = true
	}
	return need, p.deleting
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
func (a *Activity) MayCommit(need Need, now time.Time) bool {
	const burst, perSecond = 64, 16
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.useful.take(now, burst, perSecond) || need == Vital && a.vital.take(now, burst, perSecond)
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

// take returns whether the last commit is to stay a moment, and what was lost since. It is
// for the end of a commit that changes the members. The first commits of a burst all stay.
func (a *Activity) take(now time.Time) (wanted bool, losses []Loss) {
	a.mu.Lock()
	defer a.mu.Unlock()
	wanted, losses = a.wanted || a.spare.take(now, 16, 1.0/8), a.losses
	a.wanted, a.losses = false, nil
	return wanted, losses
}
