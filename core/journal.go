package core

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/journal"
	"github.com/librfs/librfs/core/internal/space"
)

// A commit goes to the library first and to the journal second, and is
// acknowledged only then. Until the journal has it no other commit is made and
// nothing that it freed is reused, so it can be written from the library at any
// later time, after a crash too.

// journalKey holds the journal's folder, in the tree of checkpoints.
const (
	journalKey    = "\x00journal"
	maxJournalDir = 1024
)

// Journal returns the folder of the library's journal, or "" if it has none.
func (tx *Tx) Journal() (string, error) {
	if tx.state.journaled == 0 {
		return "", nil
	}
	e, err := tx.lib.trees.Get(tx.state.checkpoints, journalKey)
	if e == nil {
		return "", cmp.Or(err, block.Damaged("the name of the journal's folder is lost"))
	}
	return string(e.Value), nil
}

// StartJournal has every commit from now on, whoever opens the library, written
// to the folder dir as well. dir is an absolute path, and is made if need be.
func (l *Library) StartJournal(dir string) error {
	if !filepath.IsAbs(dir) || len(dir) > maxJournalDir {
		return invalid("a journal's folder is an absolute path of at most %d bytes", maxJournalDir)
	}
	return l.commitWith(func() error {
		if old, err := (&Tx{lib: l, state: l.state}).Journal(); old == dir {
			return nil
		} else if old != "" || err != nil {
			return cmp.Or(err, fmt.Errorf("%w: there is a journal in %s; switch it off first", fs.ErrExist, old))
		}
		w, err := journal.Start(dir, l.uuid, l.path)
		if err != nil {
			return err
		}
		if last := w.Last; last.Commit >= l.state.commit || last.Commit == l.durable.Commit && !last.Time.Equal(l.durable.Time) {
			err = fmt.Errorf("%s goes on to commit %d in another copy of this library; use a new folder", dir, last.Commit)
		} else {
			err = l.transact(func(tx *Tx) error {
				tx.state.journaled = tx.state.commit
				tx.put(&tx.state.checkpoints, &index.Entry{Key: journalKey, Value: []byte(dir)})
				return tx.done()
			})
		}
		if err != nil {
			return errors.Join(err, w.Close())
		}
		l.journal, l.unjournaled = w, false
		return nil
	})
}

// StopJournal ends the journal. It works even if that is missing or full.
func (l *Library) StopJournal() error {
	if err := l.Sync(); err != nil && !errors.Is(err, ErrJournal) {
		return err
	}
	l.committer.Lock()
	defer l.committer.Unlock()
	if err := l.detachJournal(); err != nil {
		l.warn(named("closing the journal", err))
	}
	l.writer.Lock()
	l.unjournaled = true
	err := l.prepare()
	if err == nil {
		err = l.transact(func(tx *Tx) error {
			tx.state.journaled = 0
			tx.edits++
			return nil
		})
	}
	l.writer.Unlock()
	if err != nil {
		return l.fail(err) // It must not go on without the journal that it names.
	}
	return l.commitAll(nil)
}

func journalError(cause error) error {
	// The cause stays text: a full journal is no reason to make room in the library.
	return fmt.Errorf("%w, so the library is %w: %s; mend that, or end the journal with 'librfs journal --off'", ErrJournal, ErrReadOnly, cause.Error())
}

// attachJournal opens the journal, if there is one, and brings it up to date.
func (l *Library) attachJournal() error {
	h := l.durable
	if h.Journaled == 0 || l.unjournaled {
		return nil
	}
	dir, err := (&Tx{lib: l, state: stateAfter(h)}).Journal()
	var w *journal.Writer
	if err == nil {
		w, err = journal.Attach(dir, l.uuid, l.path)
	}
	if err == nil {
		if err = l.bringUp(w, h); err != nil {
			_ = w.Close() // It fails for the same reason.
		}
	}
	if err != nil {
		return journalError(err)
	}
	l.journal = w
	return nil
}

// bringUp appends the commit h to a journal that does not have it yet.
func (l *Library) bringUp(w *journal.Writer, h header.Header) error {
	switch last := w.Last; {
	case last.Commit == h.Commit && last.Time.Equal(h.Time):
		return nil
	case last.Commit == 0 && !l.hasBefore(h):
		return nil // All its segments were cleared away.
	case last.Commit == 0 || h.Follows(&last) || last.Commit < h.Commit && h.Commit == h.Journaled:
		return w.Append(l.summarize(h), func(e *journal.Encoder) error { return l.writtenBy(h, e) })
	case last.Commit < h.Commit-1:
		return fmt.Errorf("%s lacks commits %d to %d, so it needs to be started anew, with a new image", w.Dir, last.Commit+1, h.Commit)
	default:
		return fmt.Errorf("%s goes on to commit %d in another copy of this library", w.Dir, last.Commit)
	}
}

// hasBefore reports whether the bitmap of the commit before h is still there.
func (l *Library) hasBefore(h header.Header) bool {
	_, _, err := readBitmap(l.trees, bitmapTree(h.Before.Bitmap))
	return err == nil
}

// catchUp gives the journal the last commit. The caller is the committer.
func (l *Library) catchUp() (err error) {
	l.mu.Lock()
	was := l.behind
	l.mu.Unlock()
	switch {
	case was != nil:
		err = l.attachJournal()
	case l.journal == nil || l.durable.Journaled == 0:
		return nil
	default:
		if err = l.bringUp(l.journal, l.durable); err != nil {
			_ = l.journal.Close() // It fails for the same reason.
			l.journal, err = nil, journalError(err)
			l.warn(err)
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.behind = err; err != nil {
		l.schedule(l.tuning.commitDelay)
	}
	return err
}

func (l *Library) detachJournal() (err error) {
	if l.journal != nil {
		err = l.journal.Close()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.journal, l.behind = nil, nil
	return err
}

// writtenBy gives e the blocks that the commit h has and the one before had not.
func (l *Library) writtenBy(h header.Header, e *journal.Encoder) error {
	var blocks space.Set
	err := l.trees.Walk(bitmapTree(h.Bitmap), index.Visitor{Node: func(p block.Pointer) bool {
		return p.Birth == h.Commit && blocks.Add(spanOf(p)) > 0
	}})
	if err != nil {
		return err
	}
	// Where the earlier bitmap is damaged, every block counts as new.
	err = l.trees.Diff(bitmapTree(h.Before.Bitmap), bitmapTree(h.Bitmap), func(old, now *index.Entry) error {
		var pages [2]space.Set
		for i, page := range [...]*index.Entry{old, now} {
			if page != nil {
				pages[i].AddPage(index.KeyNumber(page.Key), page.Value)
			}
		}
		for span := range pages[1].Without(&pages[0]).Spans() {
			blocks.Add(span)
		}
		return nil
	})
	if err = block.UnlessDamage(err); err != nil {
		return err
	}
	buffer := copyBuffers.Get().(*[block.MaxPayload]byte)
	defer copyBuffers.Put(buffer)
	for span := range blocks.Spans() {
		for at := span.Addr; at < span.End(); at += int64(len(buffer) / block.Size) {
			data := buffer[:min(int64(len(buffer)), (span.End()-at)*block.Size)]
			if _, err := l.device.ReadAt(data, at*block.Size); err != nil {
				return fmt.Errorf("reading block %d of the library: %w", at, err)
			} else if err := e.Blocks(at, data); err != nil {
				return err
			}
		}
	}
	return nil
}

// summarize lists the names that the commit h changed, as far as they can be read.
func (l *Library) summarize(h header.Header) *journal.Summary {
	s, room := &journal.Summary{Header: h}, journal.MaxChanges
	before, after := &Tx{lib: l, state: stateAfter(h)}, &Tx{lib: l, state: stateAfter(h)}
	before.state.descriptors.Root.Pointer = h.Before.Descriptors
	add := func(kind byte, path func() string) {
		if room > 0 {
			c := journal.Change{Kind: kind, Path: path()}
			if room -= len(c.Path) + 8; room > 0 {
				s.Changes = append(s.Changes, c)
				return
			}
		}
		s.Omitted++
	}
	_ = l.differences(before.state, after.state, func(ID) bool { return true }, func(old, now *descriptor) {
		if old != nil && now != nil && !now.IsDir() && old.Name == now.Name && old.Parent == now.Parent && old.Links == now.Links {
			add('M', func() string { return after.Path(now.ID) })
		}
	}, func(dir ID, name string, was, is bool) {
		if !is {
			add('D', func() string { return joinPath(before.Path(dir), name) })
		} else {
			add("AM"[bitIf(was, 1)], func() string { return joinPath(after.Path(dir), name) })
		}
	})
	return s
}
