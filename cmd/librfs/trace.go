package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
)

const requestClass = "request"

var traceClasses = []string{requestClass, "commit", "space", "io", "buffer"}

// tracePort is where trace attaches to a mount. Only one trace can at a time.
type tracePort struct {
	inUse    sync.Mutex
	requests func(func(request string)) // sets what is told of each kernel request; nil ends that
}

type traceEvent struct {
	Time    time.Time `json:"time"`
	Class   string    `json:"class"`
	Library string    `json:"library,omitempty"`
	Event   string    `json:"event"`
}

type tracer struct {
	*env
	classes []string
	json    bool

	events    chan traceEvent
	dropped   atomic.Int64
	libraries map[string]*core.Library
}

func traceCommand(e *env) *cobra.Command {
	t := &tracer{env: e}
	command := &cobra.Command{
		Use:   "trace [LIB]",
		Short: "Follow what a mount does",
		Long: `Print what the mount does, in every library or in LIB, until Ctrl-C. The mount never
waits for the trace: events that come too fast are dropped, and counted.

  request  each request of the kernel, whatever its library
  commit   commits
  space    allocation and reclamation
  io       reads and writes of the device
  buffer   the buffer pools`,
		Example: `  librfs trace
  librfs trace PROD --class commit,io`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			for _, class := range t.classes {
				if !slices.Contains(traceClasses, class) {
					return fmt.Errorf("there is no class %q; there are %s", class, strings.Join(traceClasses, ", "))
				}
			}
			return e.withStore(reads, func(store *catalog.Store) error { return t.run(store, args) })
		},
	}
	command.Flags().StringSliceVar(&t.classes, "class", traceClasses,
		"the `CLASSES` to follow, with commas between")
	command.Flags().BoolVar(&t.json, "json", false, "print a JSON array")
	return command
}

func (t *tracer) run(store *catalog.Store, only []string) error {
	if t.port == nil {
		return errors.New("trace follows a writable mount, and the store has none; start one with 'librfs mount'")
	}
	if !t.port.inUse.TryLock() {
		return errors.New("the mount is being traced already; end that trace first")
	}
	defer t.port.inUse.Unlock()
	t.events, t.libraries = make(chan traceEvent, 4096), map[string]*core.Library{}
	defer t.detach()
	if err := t.attach(store, only); err != nil {
		return err
	}
	if slices.Contains(t.classes, requestClass) {
		t.port.requests(func(request string) { t.enqueue(requestClass, "", request) })
	}
	t.note("tracing %s; Ctrl-C ends it", strings.Join(t.classes, ", "))
	return t.printRows(t.json, func(out *rows) (err error) {
		tick := time.NewTicker(time.Second)
		defer tick.Stop()
		defer t.reportDropped()
		for err == nil && t.ctx.Err() == nil {
			select {
			case event := <-t.events:
				err = t.write(out, event)
			case <-tick.C:
				t.reportDropped()
				err = t.attach(store, only)
			case <-t.ctx.Done():
			}
		}
		return err
	})
}

// write adds an event to the output, and shows it at once unless more are waiting.
func (t *tracer) write(out *rows, event traceEvent) error {
	clock := event.Time.In(t.location()).Format("15:04:05.000000")
	line := fmt.Sprintf("%s %-7s %s", clock, event.Class, strings.TrimSpace(event.Library+" "+event.Event))
	if err := out.add(event, printable.String(line)); err != nil || len(t.events) > 0 {
		return err
	}
	return out.Flush()
}

// attach follows the libraries that it does not follow yet.
func (t *tracer) attach(store *catalog.Store, only []string) (err error) {
	names := only
	if len(only) == 0 {
		names, err = store.Names()
	}
	for _, name := range names {
		lib, err := ops.ParsePath(name).Open(store)
		if err != nil && len(only) > 0 {
			return err
		}
		if err == nil && t.libraries[name] != lib {
			t.libraries[name] = lib
			lib.Trace(func(class, event string) { t.enqueue(class, name, event) })
		}
	}
	return err
}

func (t *tracer) detach() {
	t.port.requests(nil)
	for _, lib := range t.libraries {
		lib.Trace(nil)
	}
}

// enqueue passes an event on, or drops it if the queue is full. It must never wait: it
// is called with the library's locks held.
func (t *tracer) enqueue(class, library, event string) {
	if slices.Contains(t.classes, class) {
		select {
		case t.events <- traceEvent{time.Now().UTC(), class, library, event}:
		default:
			t.dropped.Add(1)
		}
	}
}

func (t *tracer) reportDropped() {
	if n := t.dropped.Swap(0); n > 0 {
		t.note("dropped %s", count(n, "event", "events"))
	}
}
