package core

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/librfs/librfs/core/internal/backup"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/journal"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// A commit goes to the library first and to the journal second, and is
// acknowledged only then. Until the journal has it no other commit is made and
// nothing that it freed is reused, so it can be written from the library at any
// later time, after a crash too.

// maxJournalDir is the length of the longest path of a journal's folder.
const maxJournalDir = 1024

// Journal returns the folder of the library's journal, or "" if it has none.
func (tx *Tx) Journal() (string, error) { return tx.view.Journal() }

// StartJournal has every commit from now on, whoever opens the library, written
// to the folder dir as well. dir is an absolute path, and is made if need be.
func (l *Library) StartJournal(dir string) error {
	if !filepath.IsAbs(dir) || len(dir) > maxJournalDir {
		return invalid("a journal's folder is an absolute path of at most %d bytes", maxJournalDir)
	}
	return l.commitWith(func() error {
		if old, err := l.viewOf(l.status.current()).Journal(); old == dir {
			return nil
		} else if old != "" || err != nil {
			return cmp.Or(err, fmt.Errorf("%w: there is a journal in %s; switch it off first", fs.ErrExist, old))
		}
		w, err := journal.Start(dir, l.uuid, *l.path.Load())
		if err != nil {
			return err
		}
		last, durable := w.Last, l.status.lastCommit()
		if last.Commit >= l.status.current().Commit || last.Commit == durable.Commit && !last.Time.Equal(durable.Time) {
			err = fmt.Errorf("%s goes on to commit %d in another copy of this library; use a new folder",
				dir, last.Commit)
		} else {
			err = l.transact(func(tx *Tx) error {
				tx.view.State.Journaled = tx.view.State.Commit
				tx.edit.Put(&tx.view.State.Checkpoints, &index.Entry{Key: record.JournalKey, Value: []byte(dir)})
				return tx.edit.Done()
			})
		}
		if err != nil {
			return errors.Join(err, w.Close())
		}
		l.committer.journal, l.writer.journalOff = w, false
		return nil
	})
}

// Moved notes that the library's file, [Options.Path], has been renamed to path, so that
// its journal goes on telling it from its copies.
func (l *Library) Moved(path string) {
	from := *l.path.Swap(&path)
	err := l.View(func(tx *Tx) error {
		dir, err := tx.Journal()
		if err != nil || dir == "" {
			return err
		}
		return journal.MoveClaim(dir, from, path)
	})
	if err != nil {
		l.warn(named("telling the journal of the new name", err))
	}
}

// StopJournal ends the journal. It works even if that is missing or full.
func (l *Library) StopJournal() error {
	if err := l.commit(); err != nil && !errors.Is(err, ErrJournal) {
		return err
	}
	l.committer.Lock()
	defer l.committer.Unlock()
	if err := l.detachJournal(); err != nil {
		l.warn(named("closing the journal", err))
	}
	l.writer.Lock()
	l.writer.journalOff = true
	err := l.prepare()
	if err == nil {
		err = l.transact(func(tx *Tx) error {
			tx.view.State.Journaled = 0
			tx.view.Edits++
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
	const advice = "mend that, or end the journal with 'librfs journal --off'"
	// The cause stays text: a full journal is no reason to make room in the library.
	return fmt.Errorf("%w, so the library is %w: %s; %s", ErrJournal, ErrReadOnly, cause.Error(), advice)
}

// attachJournal opens the journal, if there is one, and brings it up to date.
func (l *Library) attachJournal() error {
	h := l.status.lastCommit()
	if h.Journaled == 0 || l.writer.journalOff {
		return nil
	}
	in := l.viewOf(view.StateAfter(h))
	dir, err := in.Journal()
	var w *journal.Writer
	if err == nil {
		w, err = journal.Attach(dir, l.uuid, *l.path.Load())
	}
	if err == nil {
		if err = backup.Update(w, in, l.device, h); err != nil {
			_ = w.Close() // It fails for the same reason.
		}
	}
	if err != nil {
		return journalError(err)
	}
	l.committer.journal = w
	return nil
}

// updateJournal gives the journal the last commit. The caller is the committer.
func (l *Library) updateJournal() (err error) {
	switch h := l.status.lastCommit(); {
	case l.status.journalFailed():
		err = l.attachJournal()
	case l.committer.journal == nil || h.Journaled == 0:
		return nil
	default:
		if err = backup.Update(l.committer.journal, l.viewOf(view.StateAfter(h)), l.device, h); err != nil {
			_ = l.committer.journal.Close() // It fails for the same reason.
			l.committer.journal, err = nil, journalError(err)
			l.warn(err)
		}
	}
	l.status.setJournalErr(err)
	if err != nil {
		l.status.schedule(l.tuning.commitDelay)
	}
	return err
}

func (l *Library) detachJournal() (err error) {
	if l.committer.journal != nil {
		err = l.committer.journal.Close()
	}
	l.committer.journal = nil
	l.status.setJournalErr(nil)
	return err
}
