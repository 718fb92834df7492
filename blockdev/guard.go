package blockdev

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"
	"unsafe"
)

// A lock of the host cannot keep out another machine that shares a raw device. So the
// machine that writes keeps a note on the device, and changes it every beat. Another that
// finds a note watches it, and goes ahead only if it stands still. The holder in turn writes
// nothing unless it has seen its own note within the lease, which is shorter than that watch.
const (
	guardSector = 4096
	guardedSize = 4 * guardSector // all writes below this pass the guard
	noteOffset  = 512
	noteSize    = 512
	noteMark    = "librfs guard"

	guardBeat  = time.Second
	guardLease = 2500 * time.Millisecond
	guardWatch = 5 * time.Second

	// Two that find no note both write one. After this long, the one that reads its own has won.
	guardSettle = 100 * time.Millisecond
)

// ErrTakenOver means that another machine has claimed a device that this one had.
var ErrTakenOver = errors.New("another machine has taken the device over, so nothing more is written to it")

// guard is this machine's claim on a device. It is safe for concurrent use.
type guard struct {
	direct   *os.File // bypasses the host's cache
	holder   string   // the start of each note that this guard writes
	stop     chan struct{}
	stopping sync.Once
	beats    sync.WaitGroup

	mu      sync.Mutex
	head    []byte // the first guardedSize bytes, as last read or written
	fresh   []byte // a buffer of the same size
	count   int64
	renewed time.Time // when the last renewal began
	lost    bool
}

// Guard keeps other machines off a raw device until Close, as ext4's multi-mount protection
// does. If one is writing to it the error wraps [ErrInUse]; if one died doing so, Guard takes
// 5 seconds. For a read-only f it makes that test, and claims nothing.
//
// It takes bytes 512 to 1023 for itself, and leaves zeros there. It does nothing for a regular
// file, or outside Linux. It must not overlap any other call.
func (f *File) Guard() error {
	if !f.raw || f.guard != nil {
		return nil
	}
	direct, place, err := openDirect(f.file, f.readOnly)
	if direct == nil {
		return err
	}
	host, _ := os.Hostname() // It is only for messages.
	g := &guard{
		direct: direct, holder: fmt.Sprintf("%s\n%s\n%.255s\n%s\n", noteMark, place, host, rand.Text()),
		head: alignedBuffer(guardedSize), fresh: alignedBuffer(guardedSize), stop: make(chan struct{}),
	}
	seen, err := g.awaitVacancy(place)
	if err == nil && !f.readOnly {
		err = g.claim(seen)
	}
	if err == nil {
		err = f.DropCache() // It may have blocks from before another machine's turn.
	}
	if err != nil {
		return errors.Join(fmt.Errorf("%s: %w", f.file.Name(), err), direct.Close())
	}
	if f.readOnly {
		return direct.Close()
	}
	f.guard = g
	g.beats.Go(g.beat)
	return nil
}

// alignedBuffer returns n bytes that start at a sector, as the host needs them to bypass its cache.
func alignedBuffer(n int) []byte {
	buffer := make([]byte, n+guardSector)
	skip := -int(uintptr(unsafe.Pointer(&buffer[0]))) & (guardSector - 1)
	return buffer[skip : skip+n]
}

func noteIn(head []byte) []byte { return head[noteOffset : noteOffset+noteSize] }

// holderOf returns the place and the host that a note names.
func holderOf(note []byte) (place, host string) {
	if lines := strings.Split(string(note), "\n"); len(lines) > 3 && lines[0] == noteMark {
		return lines[1], lines[2]
	}
	return "", ""
}

func isBlank(note []byte) bool { return len(bytes.Trim(note, "\x00")) == 0 }

// inUseError wraps ErrInUse, in other words.
type inUseError struct{ host string }

func (e inUseError) Error() string { return fmt.Sprintf("in use by another machine, %q", e.host) }
func (inUseError) Unwrap() error   { return ErrInUse }

func inUse(note []byte) error {
	_, host := holderOf(note)
	return inUseError{host}
}

// awaitVacancy returns when no one holds the device, with the time at which that was last seen.
func (g *guard) awaitVacancy(here string) (time.Time, error) {
	var first []byte
	for began := time.Now(); ; time.Sleep(guardSettle) {
		seen := time.Now()
		if _, err := g.direct.ReadAt(g.head, 0); err != nil {
			return seen, err
		}
		note := noteIn(g.head)
		switch place, _ := holderOf(note); {
		case isBlank(note), place == here: // The host's own lock shows that such a holder is dead.
			return seen, nil
		case first == nil:
			first, began = bytes.Clone(note), time.Now()
		case !bytes.Equal(note, first):
			return seen, inUse(note)
		case seen.Sub(began) >= guardWatch:
			return seen, nil
		}
	}
}

// claim writes the first note on a device that was vacant at the time seen.
func (g *guard) claim(seen time.Time) error {
	if err := g.writeNote(); err != nil {
		return err
	}
	settle := guardSettle
	if time.Since(seen) > guardSettle {
		settle = guardWatch // The note may have replaced a winner's, who must get time to notice.
	}
	time.Sleep(settle)
	err := g.renew()
	if errors.Is(err, ErrTakenOver) {
		return inUse(noteIn(g.fresh))
	}
	return err
}

func (g *guard) writeNote() error {
	g.count++
	note := noteIn(g.head)
	clear(note)
	copy(note, fmt.Sprintf("%s%d\n", g.holder, g.count))
	_, err := g.direct.WriteAt(g.head[:guardSector], 0)
	return err
}

// verify returns nil if no one else has claimed the device. The caller holds mu.
func (g *guard) verify() error {
	if g.lost {
		return ErrTakenOver
	}
	if _, err := g.direct.ReadAt(g.fresh, 0); err != nil {
		return err
	}
	// A note that was held up can land on top of a successor's. Its commits still show.
	changed := 0
	for at := guardSector; at < guardedSize; at += guardSector {
		if !bytes.Equal(g.fresh[at:at+guardSector], g.head[at:at+guardSector]) {
			changed++
		}
	}
	if changed >= 2 || !bytes.HasPrefix(noteIn(g.fresh), []byte(g.holder)) { // One is damage.
		g.lost = true
		return ErrTakenOver
	}
	copy(g.head, g.fresh)
	return nil
}

// renew starts a new lease. The caller holds mu.
func (g *guard) renew() error {
	began := time.Now()
	if err := g.verify(); err != nil {
		return err
	}
	if err := g.writeNote(); err != nil {
		return err
	}
	g.renewed = began
	return nil
}

func (g *guard) beat() {
	tick := time.NewTicker(guardBeat)
	defer tick.Stop()
	for {
		select {
		case <-g.stop:
			return
		case <-tick.C:
		}
		g.mu.Lock()
		_ = g.renew() // The next write finds the lease run out, and tells why.
		g.mu.Unlock()
	}
}

// permit returns nil if the device may be written now.
func (g *guard) permit() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.holdsLease() {
		return nil
	}
	if err := g.renew(); err != nil || g.holdsLease() {
		return err
	}
	return g.verify() // The renewal itself took longer than a lease.
}

// holdsLease goes by both clocks, since one stands still while the machine is suspended.
func (g *guard) holdsLease() bool {
	return !g.lost && max(time.Since(g.renewed), time.Since(g.renewed.Round(0))) < guardLease
}

// writeHead writes p, which lies below guardedSize, around the note.
func (g *guard) writeHead(p []byte, off int64) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if err := g.verify(); err != nil {
		return err
	}
	copy(g.head[off:], p)
	copy(noteIn(g.head), noteIn(g.fresh))
	from, to := off/guardSector*guardSector, (off+int64(len(p))+guardSector-1)/guardSector*guardSector
	_, err := g.direct.WriteAt(g.head[from:to], from)
	return err
}

// release lets the next machine in at once.
func (g *guard) release() error {
	g.stopping.Do(func() { close(g.stop) })
	g.beats.Wait()
	g.mu.Lock()
	defer g.mu.Unlock()
	var err error
	if g.verify() == nil {
		clear(noteIn(g.head))
		_, err = g.direct.WriteAt(g.head[:guardSector], 0)
	}
	g.lost = true
	return errors.Join(err, g.direct.Close())
}
