package libr

import (
	"maps"
	"slices"

	"github.com/librfs/librfs/core"
)

// What TEST TRACE can show.
const (
	buffers = "BUFFER" // the buffer pools' work for each command
	space   = "SPACE"  // the blocks that it took or freed
	inOut   = "IO"     // its reads, writes and commits
	level1  = "LEVEL1" // each transaction
	level2  = "LEVEL2" // each member looked up, stored or deleted
)

type trace struct {
	on map[string]bool
	// before holds the figures of each library as the command found it.
	before map[string]core.Stats
}

func (t *trace) set(words []string) {
	for _, word := range words {
		if t.on == nil {
			t.on, t.before = map[string]bool{}, map[string]core.Stats{}
		}
		switch word {
		case "OFF":
			*t = trace{}
		case "ALL":
			t.set([]string{buffers, space, inOut, level1, level2})
		default:
			t.on[word] = true
		}
	}
}

func (s *step) tracef(what, format string, args ...any) {
	if s.trace.on[what] {
		s.printf("TRACE "+what+" "+format, args...)
	}
}

// reach is find for a library that the command goes on to use.
func (s *step) reach(name string) (*library, error) {
	l, err := s.find(name)
	if on := s.trace.on; err != nil || !on[buffers] && !on[space] && !on[inOut] {
		return l, err
	}
	if _, seen := s.trace.before[l.name]; !seen {
		s.trace.before[l.name], err = s.stats(l.name)
	}
	return l, err
}

func (s *step) endTrace() error {
	defer clear(s.trace.before)
	for _, name := range slices.Sorted(maps.Keys(s.trace.before)) {
		now, err := s.stats(name)
		if isMissing(err, libraryKind) {
			continue
		} else if err != nil {
			return err
		}
		was := s.trace.before[name]
		s.tracef(buffers, "%s INDEX HITS %d MISSES %d  DATA HITS %d MISSES %d", name,
			now.IndexPool.Hits-was.IndexPool.Hits, now.IndexPool.Misses-was.IndexPool.Misses,
			now.DataPool.Hits-was.DataPool.Hits, now.DataPool.Misses-was.DataPool.Misses)
		s.tracef(space, "%s BLOCKS USED %d (%+d)  DELAYED %d (%+d)", name,
			now.UsedBytes>>10, (now.UsedBytes-was.UsedBytes)>>10, now.WaitingBytes>>10,
			(now.WaitingBytes-was.WaitingBytes)>>10)
		s.tracef(inOut, "%s READS %d (%d BYTES)  WRITES %d (%d BYTES)  COMMITS %d", name,
			now.Reads-was.Reads, now.BytesRead-was.BytesRead, now.Writes-was.Writes,
			now.BytesWritten-was.BytesWritten, now.Commits-was.Commits)
	}
	return nil
}
