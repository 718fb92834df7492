//go:build linux

package fusefs

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/librfs/librfs/core"
)

// processes finds the process that a thread belongs to. A request names only its thread,
// and a Go program moves from one to another. It is safe for concurrent use.
type processes struct{ known *lru.Cache[uint32, uint32] }

func newProcesses() processes {
	known, _ := lru.New[uint32, uint32](64) // It refuses only a size below 1.
	return processes{known}
}

// of returns the process of a thread, or else the thread itself.
func (p processes) of(thread uint32) uint32 {
	if process, ok := p.known.Get(thread); ok {
		return process
	}
	process := thread
	if fields := statusOf(thread, "Tgid:"); len(fields) == 1 {
		if n, err := strconv.ParseUint(fields[0], 10, 32); err == nil {
			process = uint32(n)
		}
	}
	p.known.Add(thread, process)
	return process
}

// statusOf returns the words of one line of what the kernel says about a thread.
func statusOf(thread uint32, label string) []string {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", thread)) // Unreadable, it has no lines.
	for line := range strings.Lines(string(status)) {
		if rest, ok := strings.CutPrefix(line, label); ok {
			return strings.Fields(rest)
		}
	}
	return nil
}

// begin tells the library that a thread is about to change something, or to delete it, so
// that each command has a moment before it. The change is made through the result.
func (m member) begin(thread uint32, deleting bool) core.Live {
	return m.live.Begin(m.s.processes.of(thread), deleting)
}

// beginOverwrite is begin for a thread that may overwrite the contents of m.
func (m member) beginOverwrite(thread uint32) { m.live.BeginOverwrite(m.s.processes.of(thread), m.id) }
