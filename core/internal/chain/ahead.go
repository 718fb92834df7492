package chain

import (
	"slices"
	"sync"
)

const (
	// aheadBy is how far past a reader the runs are expanded.
	aheadBy = 16 * SlotSize

	maxStreams = 4
	maxFetches = maxStreams * aheadBy / SlotSize
)

// Ahead expands the runs that a sequential reader will ask for next, on another
// processor. It only saves time: a run that it lacks, or failed to read, is read
// as any other. It needs no pinned commit, since a pointer matches only its own
// bytes. The zero value is ready, and holds at most 8 MiB.
type Ahead struct {
	mu      sync.Mutex
	streams []*stream // oldest first
	fetches []*fetch  // likewise
	working bool
}

// stream is a reader's way through a chain.
type stream struct {
	store       *Store
	owner       int64
	at, planned int64 // offsets: the slot last read, and the first with no fetch
}

// fetch is a slot that is expanded ahead.
type fetch struct {
	store *Store
	chain Chain
	runs  []Run

	started bool // under Ahead.mu
	done    chan struct{}
	data    []byte // as far as the chain goes; nil if it failed
	ends    []int  // of each run in data
}

func (f *fetch) do() {
	defer close(f.done)
	start := f.runs[0].Offset - f.runs[0].Offset%SlotSize
	data, filled := slotBuffers.Get().(*[SlotSize]byte)[:max(0, min(SlotSize, f.chain.Size-start))], 0
	for _, run := range f.runs {
		m, err := f.store.Open(f.chain, run)
		if err != nil {
			return
		}
		at := int(run.Offset - start)
		end := at + m.Len()
		sound := at >= filled && m.Expand(data[at:end]) == nil
		m.Release()
		if !sound {
			return
		}
		clear(data[filled:at])
		filled, f.ends = end, append(f.ends, end)
	}
	clear(data[filled:])
	f.data = data
}

// follow notes a read of the slot at offset, and returns the offsets of the slots
// that should now be fetched, if any.
func (a *Ahead) follow(s *Store, c Chain, offset int64) (from, to int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	i := slices.IndexFunc(a.streams, func(t *stream) bool {
		return t.store == s && t.owner == c.Owner && t.at+SlotSize == offset
	})
	if i < 0 {
		newest := a.streams[max(0, len(a.streams)+1-maxStreams):]
		a.streams = append(newest, &stream{store: s, owner: c.Owner, at: offset})
		return 0, 0
	}
	t := a.streams[i]
	t.at = offset
	if t.planned-offset > aheadBy/2 {
		return 0, 0
	}
	from, t.planned = max(t.planned, offset+SlotSize), offset+aheadBy
	return from, t.planned
}

// plan has the slots after the one at offset fetched, if the reader has come to it in order.
func (a *Ahead) plan(s *Store, c Chain, offset int64) {
	from, to := a.follow(s, c, offset)
	for at := from; at < min(to, c.Size); at += SlotSize {
		runs, err := s.slotRuns(nil, c, at)
		if err != nil {
			return
		}
		// Handing over one run that is stored raw would cost as much as reading it.
		if len(runs) > 1 || len(runs) == 1 && runs[0].Pointer.Length < SlotSize {
			a.add(&fetch{store: s, chain: Chain{Size: c.Size}, runs: runs, done: make(chan struct{})})
		}
	}
}

func (a *Ahead) add(f *fetch) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.fetches) == maxFetches {
		i := slices.IndexFunc(a.fetches, func(f *fetch) bool { return !f.busy() })
		if i < 0 {
			return
		}
		a.fetches = slices.Delete(a.fetches, i, i+1)
	}
	a.fetches = append(a.fetches, f)
	if !a.working {
		a.working = true
		go a.work()
	}
}

// busy reports whether f is being read. The caller holds Ahead.mu.
func (f *fetch) busy() bool {
	select {
	case <-f.done:
		return false
	default:
		return f.started
	}
}

func (a *Ahead) work() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for a.doNext() {
	}
	a.working = false
}

// doNext does the oldest fetch that is not started, if there is one. The caller
// holds mu, which is let go meanwhile.
func (a *Ahead) doNext() bool {
	i := slices.IndexFunc(a.fetches, func(f *fetch) bool { return !f.started })
	if i < 0 {
		return false
	}
	f := a.fetches[i]
	f.started = true
	a.mu.Unlock()
	defer a.mu.Lock()
	f.do()
	return true
}

// take returns the finished fetch of a slot that has the given runs, or nil.
func (a *Ahead) take(s *Store, c Chain, runs []Run) *fetch {
	a.mu.Lock()
	i := slices.IndexFunc(a.fetches, func(f *fetch) bool {
		return f.store == s && slices.Equal(f.runs, runs) && f.chain.Size == c.Size
	})
	if i < 0 {
		a.mu.Unlock()
		return nil
	}
	f := a.fetches[i]
	a.fetches = slices.Delete(a.fetches, i, i+1)
	if f.busy() {
		a.doNext() // That is quicker than sleeping and being woken.
	}
	a.mu.Unlock()
	if !f.started {
		return nil
	}
	<-f.done
	if f.data == nil {
		return nil
	}
	return f
}

// Forget drops what was fetched for s, and returns when none of it is being read.
func (a *Ahead) Forget(s *Store) {
	var busy []*fetch
	a.mu.Lock()
	a.streams = slices.DeleteFunc(a.streams, func(t *stream) bool { return t.store == s })
	a.fetches = slices.DeleteFunc(a.fetches, func(f *fetch) bool {
		if f.store == s && f.busy() {
			busy = append(busy, f)
		}
		return f.store == s
	})
	a.mu.Unlock()
	for _, f := range busy {
		<-f.done
	}
}
