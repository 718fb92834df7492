package catalog

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/hostfs"
)

// The file of a deleted library stays in the store's folder, as
//
//	.deleted-20260302T143015.000000000Z-604800-NAME
//
// which says when it was deleted and for how many seconds it is kept, or "forever". So one
// rename deletes it and one brings it back, and neither writes a file. If NAME does not fit,
// the entry is a folder without it, and holds NAME.libr.
const (
	deletedPrefix = ".deleted-"
	deletedTime   = "20060102T150405.000000000Z"
	keptForever   = "forever"
)

// trash is the deleted libraries of a store. It is safe for concurrent use.
type trash struct {
	dir  string
	warn func(library string, err error)

	// purged is told of the file of each library that is dropped.
	purged func(inode uint64) error

	// spare is how many bytes makeRoom could free, as of the last change.
	spare atomic.Int64

	// mu is the last lock to be taken, since a library that needs room takes it.
	mu     sync.Mutex
	last   time.Time   // of the newest entry
	taken  string      // the entry that take is working on
	timer  *time.Timer // for the next expiry
	closed bool        // nothing may be removed: the store is read only, or given up
}

func entryName(deleted time.Time, keep time.Duration) string {
	kept := keptForever
	if keep != core.Forever {
		kept = strconv.FormatInt(max(1, int64(keep/time.Second)), 10)
	}
	return deletedPrefix + deleted.UTC().Format(deletedTime) + "-" + kept + "-"
}

// parseEntry reads the name of an entry. The Name of a folder's is empty.
func parseEntry(entry string) (d Deleted, ok bool) {
	rest, ok := strings.CutPrefix(entry, deletedPrefix)
	fields := strings.SplitN(rest, "-", 3)
	if !ok || len(fields) != 3 {
		return d, false
	}
	deleted, err := time.Parse(deletedTime, fields[0])
	if err != nil {
		return d, false
	}
	d = Deleted{Name: fields[2], Time: deleted, entry: entry}
	if fields[1] == keptForever {
		return d, true
	}
	keep, err := time.ParseDuration(fields[1] + "s")
	d.Expires = deleted.Add(keep)
	return d, err == nil
}

// path returns where the file of d is.
func (t *trash) path(d Deleted) string {
	if named, _ := parseEntry(d.entry); named.Name == "" {
		return filepath.Join(t.dir, d.entry, d.Name+suffix)
	}
	return filepath.Join(t.dir, d.entry)
}

// read returns every entry, newest first. A folder that a crash left empty has no Name.
func (t *trash) read() (all []Deleted, err error) {
	entries, err := os.ReadDir(t.dir)
	for _, e := range slices.Backward(entries) {
		d, ok := parseEntry(e.Name())
		if !ok || e.IsDir() != (d.Name == "") {
			continue
		}
		if e.IsDir() {
			inside, err := os.ReadDir(filepath.Join(t.dir, d.entry))
			if err != nil {
				continue
			}
			if len(inside) > 0 {
				d.Name = strings.TrimSuffix(inside[0].Name(), suffix)
			}
		}
		if link, err := os.Readlink(t.path(d)); err == nil {
			d.Link = link
		} else if info, err := os.Lstat(t.path(d)); err == nil {
			d.Size = spaceOf(info)
		}
		d.inode = hostfs.Inode(t.path(d))
		all = append(all, d)
	}
	return all, err
}

func (d Deleted) isDue(now time.Time) bool {
	return d.Name == "" || !d.Expires.IsZero() && !now.Before(d.Expires)
}

// list returns the libraries whose time is not up, newest first.
func (t *trash) list() ([]Deleted, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	all, err := t.read()
	now := time.Now()
	return slices.DeleteFunc(all, func(d Deleted) bool { return d.isDue(now) }), err
}

// add has move put the file of a library at the path that it is given.
func (t *trash) add(name string, keep time.Duration, move func(to string) error) (Deleted, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	// The order of the entries must survive a clock that is coarse or was set back.
	deleted := time.Now().Round(0)
	if !deleted.After(t.last) {
		deleted = t.last.Add(time.Nanosecond)
	}
	t.last = deleted
	entry := entryName(deleted, keep)
	inFolder := len(entry+name) > core.MaxName
	if !inFolder {
		entry += name
	}
	d, _ := parseEntry(entry)
	d.Name = name
	defer t.tidy()
	if !inFolder {
		return d, move(t.path(d))
	}
	folder := filepath.Join(t.dir, entry)
	if err := makeFolder(folder); err != nil {
		return d, err
	}
	hostfs.OwnLikeFolder(folder)
	if err := move(t.path(d)); err != nil {
		return d, err
	}
	return d, hostfs.SyncFolder(folder)
}

// take runs fn on the file of d, which does not expire meanwhile.
// Calls must not overlap.
func (t *trash) take(d Deleted, fn func(path string) error) error {
	t.setTaken(d.entry)
	defer t.expire()
	defer t.setTaken("")
	if _, err := os.Lstat(t.path(d)); d.entry == "" || errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("it is no longer among the deleted libraries: %w", fs.ErrNotExist)
	}
	return fn(t.path(d))
}

func (t *trash) setTaken(entry string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.taken = entry
}

// expire removes the libraries whose time is up, now and from now on.
func (t *trash) expire() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.tidy()
}

// tidy is expire for a caller that holds mu.
func (t *trash) tidy() {
	if t.closed {
		return
	}
	all, _ := t.read() // What cannot be read now has its turn next time.
	now := time.Now()
	wait := time.Hour // A timer knows nothing of a host that sleeps, or a clock that is set.
	var left []Deleted
	for _, d := range all {
		if d.isDue(now) {
			t.drop(d)
			continue
		}
		left = append(left, d)
		if d.Time.After(t.last) {
			t.last = d.Time
		}
		if !d.Expires.IsZero() {
			wait = min(wait, d.Expires.Sub(now))
		}
	}
	t.spare.Store(totalSize(t.expendable(left)))
	if t.timer != nil {
		t.timer.Stop()
	}
	if len(left) > 0 {
		t.timer = time.AfterFunc(wait, t.expire)
	}
}

// drop removes d and reports whether it did. The caller holds mu.
func (t *trash) drop(d Deleted) bool {
	if d.entry == t.taken {
		return false
	}
	err := os.RemoveAll(filepath.Join(t.dir, d.entry))
	if err != nil {
		t.warn(d.Name, fmt.Errorf("it is deleted, but its file cannot be removed: %w", err))
		return false
	}
	if err := t.purged(d.inode); err != nil {
		t.warn(d.Name, fmt.Errorf("it is deleted, but the backlog of its replica cannot be removed: %w", err))
	}
	return true
}

// dropLinksTo forgets the libraries that were on a device, which now holds another.
func (t *trash) dropLinksTo(device string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	all, _ := t.read() // Undelete refuses one that is missed here.
	for _, d := range all {
		if d.Link != "" && sameFile(t.path(d), device) {
			t.drop(d)
		}
	}
}

// expendable returns those of all that give way on a full host disk, oldest first. The
// ones kept forever do not. Nor do the newest, within a small share of the disk, since
// the write that fills it may be a mistake too.
func (t *trash) expendable(all []Deleted) (expendable []Deleted) {
	if len(all) == 0 {
		return nil
	}
	const share = 20
	protected := diskSize(t.dir) / share
	for _, d := range all {
		switch {
		case d.Expires.IsZero() || d.Size == 0:
		case d.Size <= protected:
			protected -= d.Size
		default:
			expendable = append(expendable, d)
		}
	}
	slices.Reverse(expendable)
	return expendable
}

func totalSize(all []Deleted) (size int64) {
	for _, d := range all {
		size += d.Size
	}
	return size
}

// makeRoom removes one library before its time, provided that those which may go can
// free so many bytes together. It reports whether it did.
func (t *trash) makeRoom(needed int64) bool {
	if t.spare.Load() == 0 {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return false
	}
	defer t.tidy()
	all, _ := t.read() // Then there is less to choose from.
	expendable := t.expendable(all)
	if totalSize(expendable) < needed {
		return false
	}
	for _, d := range expendable {
		if t.drop(d) {
			t.warn(d.Name, fmt.Errorf("the one deleted at %s is gone for good before its time, "+
				"because the host disk is full",
				d.Time.Local().Format(time.DateTime)))
			_ = hostfs.SyncFolder(t.dir) // Some hosts reuse the space only after this.
			return true
		}
	}
	return false
}

// close ends expiry, which is the business of the store's next owner.
func (t *trash) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	if t.timer != nil {
		t.timer.Stop()
	}
}

func isHostFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}
