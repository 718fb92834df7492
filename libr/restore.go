package libr

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ahead"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/tape"
)

// A restoreRun is one RESTORE command.
type restoreRun struct{ tapeWork }

func (s *step) restore(c *command.Command) error {
	d, files, err := s.driveOf(c)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(files, func(name string) bool { return s.tapes.dryWritten[name] }) {
		s.logf("RESTORE is not tried: the dry run has not written its tape")
		return nil
	}
	s.tapes.leave(d)
	t, err := s.loadTape(files)
	if err != nil {
		return d.explain(c, err)
	}
	r := &restoreRun{tapeWork{step: s, c: c}}
	backups, err := r.choose(t, d)
	r.listDamage(t, backups)
	if err != nil {
		return err
	}
	plans, err := r.plan(backups)
	if err != nil {
		return err
	}
	d.position, d.backspaced = backups[len(backups)-1].End, false
	if c.Yes("SCAN") {
		r.scan(t, backups, plans)
	} else if err := r.restoreAll(plans); err != nil {
		return err
	}
	return r.outcome()
}

// choose returns the next backup on the tape, the next with the command's ID,
// or with ID=* all that follow. It makes up for a forgotten rewind where only
// one backup can be meant.
func (r *restoreRun) choose(t *tape.Tape, d *drive) ([]*tape.Backup, error) {
	id := r.c.Option("ID")
	all := slices.DeleteFunc(slices.Clone(t.Backups()), func(b *tape.Backup) bool {
		return id != "" && id != "*" && b.ID != id
	})
	ahead := slices.DeleteFunc(slices.Clone(all), func(b *tape.Backup) bool {
		return b.End <= d.position || d.backspaced && b.End == d.position+1
	})
	switch {
	case len(all) == 0:
		return nil, fmt.Errorf("the tape has no backup with ID='%s'; RESTORE * SCAN=YES ID=* lists those it has", id)
	case len(ahead) == 0 && len(all) == 1 && (id != "" || d.position == all[0].End):
		r.printf("NOTE: the tape is rewound")
		return all, nil
	case len(ahead) == 0:
		return nil, errors.New("no further backup is on the tape; // MTC REW rewinds it")
	case id == "*":
		return ahead, nil
	case id == "" && len(ahead) > 1:
		r.printf("NOTE: %s this one; ID= names one, and ID=* takes all",
			count(len(ahead)-1, "more backup follows", "more backups follow"))
		if r.c.Yes("SCAN") {
			for _, b := range ahead[1:] {
				r.printf("  %s", heading(t, b))
			}
		}
	}
	return ahead[:1], nil
}

// listDamage lists the faults in and between the backups, or with none all.
func (r *restoreRun) listDamage(t *tape.Tape, backups []*tape.Backup) {
	listed := map[*tape.Backup]bool{}
	for _, d := range t.Damage() {
		if backups == nil || d.Backup == nil || slices.Contains(backups, d.Backup) {
			r.skipf("%v", d)
			listed[d.Backup] = true
		}
	}
	for _, b := range backups {
		if b.Damaged && !listed[b] {
			r.skipf("part of the backup after tapemark %d, which is damaged", b.Start)
		}
	}
}

// restoreAll carries out the plans, in one transaction for each library.
func (r *restoreRun) restoreAll(plans []libraryPlan) error {
	var names []string
	groups := map[string][]libraryPlan{}
	for _, d := range plans {
		if groups[d.library] == nil {
			names = append(names, d.library)
		}
		groups[d.library] = append(groups[d.library], d)
		for _, p := range d.sublibraries {
			r.total += p.size()
		}
	}
	var end func()
	r.report, end = r.progress("restoring")
	defer end()
	for _, name := range names {
		if err := r.restoreInto(name, groups[name]); err != nil {
			return err
		}
	}
	r.printf("%s RESTORED", count(r.members, "MEMBER", "MEMBERS"))
	return nil
}

func (r *restoreRun) restoreInto(name string, plans []libraryPlan) error {
	target, err := r.find(name)
	replaces := err == nil && r.c.Yes("REPLACE") && slices.ContainsFunc(plans, func(d libraryPlan) bool { return d.whole })
	fresh := isMissing(err, libraryKind) && plans[0].define
	if fresh {
		if err := libraryKind.checkName(name); err != nil {
			r.skipf("library %s: %v; name another target", name, err)
			return nil
		}
		if err := r.create(r.ctx, name, r.dated(r.newInfo("", directoryMode), plans[0].from.Created)); err != nil {
			return err
		}
	}
	before := r.tapeWork
	restore := func() (emptied bool, err error) {
		err = r.write(name, func(l opened) error {
			r.tapeWork = before // this runs again if old versions must be dropped to make room
			emptied = false
			if fresh {
				r.printf("LIBRARY %s DEFINED", name)
			}
			for _, d := range plans {
				restored, err := r.restoreLibrary(l, d)
				if err != nil {
					return err
				}
				emptied = emptied || restored
			}
			return nil
		})
		return emptied, err
	}
	if replaces {
		return r.replacing(target, restore)
	}
	_, err = restore()
	if err != nil && fresh {
		return errors.Join(err, r.undefine(name))
	}
	return err
}

// undefine removes a library that a failed command has defined, unless someone
// has put something in it.
func (r *restoreRun) undefine(name string) error {
	l, err := r.find(name)
	if err != nil {
		return err
	}
	var root core.Info
	err = r.view(l, func(tx *core.Tx) (err error) {
		root, err = tx.Stat(core.Root)
		return err
	})
	if err != nil || root.Size > 0 {
		return err
	}
	if r.holding() {
		return r.remove(r.ctx, l)
	}
	delete(r.unsynced, l.name)
	return r.store.Discard(l.name)
}

// restoreLibrary reports whether it went ahead, or left the library as it was.
func (r *restoreRun) restoreLibrary(l opened, d libraryPlan) (bool, error) {
	if d.whole {
		root, err := l.tx.Stat(core.Root)
		if err != nil {
			return false, err
		}
		if ok, err := r.emptyTarget(l.tx, root, "library "+l.name, d.backup); !ok {
			return false, err
		}
	}
	for _, p := range d.sublibraries {
		sub, ok, err := r.sublibraryFor(l, p, d.backup)
		if err != nil {
			return false, err
		}
		if ok {
			if err := r.storeAll(sub, p); err != nil {
				return false, err
			}
		}
	}
	return true, nil
}

// emptyTarget empties a library or sublibrary that is restored as a whole, and
// reports whether to go on.
func (r *restoreRun) emptyTarget(tx *core.Tx, dir core.Info, what string, from *tape.Backup) (bool, error) {
	switch {
	case dir.Size == 0:
		return true, nil
	case !r.c.Yes("REPLACE"):
		r.skipf("%s exists; REPLACE=YES would replace it", what)
		return false, nil
	case from.Damaged: // it may hold the only copy of what the tape has lost
		r.printf("NOTE: %s is not emptied first, because the backup is damaged", what)
		return true, nil
	}
	err := tx.Try(func(tx *core.Tx) error { return r.clear(tx, dir, r.unlocks()) })
	return err == nil, r.skipProtected(what, err)
}

func (r *restoreRun) unlocks() bool { return r.c.Option("TLOCK") != "NORMAL" }

// skipProtected turns the error for a target that may not change into a skip.
func (r *restoreRun) skipProtected(what string, err error) error {
	if errors.Is(err, core.ErrLocked) || errors.Is(err, errMSHP) {
		r.skipf("%s is kept: %v", what, err)
		return nil
	}
	return err
}

// sublibraryFor readies the target of p, and reports whether to go on.
func (r *restoreRun) sublibraryFor(l opened, p sublibraryPlan, from *tape.Backup) (sub sublibrary, ok bool, err error) {
	sub, err = l.sublibrary(p.to)
	switch {
	case isMissing(err, sublibraryKind) && p.define:
		if err := sublibraryKind.checkName(p.to); err != nil {
			r.skipf("sublibrary %s.%s: %v; name another target", l.name, p.to, err)
			return sub, false, nil
		}
		if sub, err = r.createSublibrary(l, p.to, p.from.Immediate); err != nil {
			return sub, false, err
		}
	case err != nil || !p.whole:
		return sub, err == nil, err
	default:
		if ok, err := r.emptyTarget(l.tx, sub.info, "sublibrary "+sub.String(), from); !ok {
			return sub, false, err
		}
	}
	sub.info, err = l.tx.Change(sub.info.ID, func(i *core.Info) {
		*i = r.dated(*i, p.from.Created)
		i.Immediate = p.from.Immediate
	})
	return sub, err == nil, err
}

// dated gives info its date of creation on the tape, with DATE=OLD.
func (r *restoreRun) dated(info core.Info, created time.Time) core.Info {
	if r.c.Option("DATE") == "OLD" && !created.IsZero() {
		info.Created, info.Modified = created, created
	}
	return info
}

func (r *restoreRun) storeAll(sub sublibrary, p sublibraryPlan) error {
	before := r.members
	var queue ahead.Queue
	for _, m := range p.members {
		err := queue.Prepare(func() ahead.Step {
			content := readAhead(m)
			return func() error {
				if err := cmp.Or(r.ctx.Err(), r.storeOne(sub, m, content)); err != nil {
					return fmt.Errorf("%s.%s: %w", sub, m.Name(), err)
				}
				return nil
			}
		})
		if err != nil {
			return err
		}
	}
	if err := cmp.Or(queue.Finish(), r.ctx.Err()); err != nil {
		return err
	}
	r.printf("%s FROM %s TO %s", count(r.members-before, "MEMBER", "MEMBERS"), p.source, sub)
	return nil
}

// readAhead decodes and compresses a small member. It returns nil for a large one, and for
// one that cannot be read, whose fault counts only if it is restored.
func readAhead(m *tape.Member) *core.Compressed {
	if m.Size() > core.MaxCompressed {
		return nil
	}
	content := make([]byte, m.Size())
	if _, err := m.ReadAt(content, 0); err != nil {
		return nil
	}
	return core.Compress(content)
}

// storeOne restores m. compressed is its content, or nil if that is still to be read.
func (r *restoreRun) storeOne(sub sublibrary, m *tape.Member, compressed *core.Compressed) error {
	what := sub.String() + "." + m.Name()
	old, err := sub.target(m.Name())
	switch {
	case errors.Is(err, core.ErrDamaged):
		return err
	case err != nil:
		r.skipf("%v", err)
		return nil
	case old.ID != 0 && !r.c.Yes("REPLACE"):
		r.skipf("%s exists; REPLACE=YES would replace it", what)
		return nil
	case old.ID != 0:
		if err := r.changeable(sub.tx, old, r.unlocks()); err != nil {
			return r.skipProtected(what, err)
		}
	}
	h, err := m.Header()
	if err != nil {
		return err
	}
	info := r.dated(r.newInfo(old.Name, memberMode), h.Created)
	info.ID = old.ID
	if r.c.Option("DATE") == "OLD" && !h.Updated.IsZero() {
		info.Modified = h.Updated
		if h.Updated.Equal(h.Created) {
			info.Modified = h.Updated.Add(time.Nanosecond) // equal times mean never updated
		}
	}
	var content io.Reader = watched{io.NewSectionReader(m, 0, m.Size()), &r.tapeWork}
	if compressed != nil {
		content = compressed
		r.advance(m.Size())
	}
	if info, err = member.Store(sub.tx, sub.info.ID, info, attrsOf(h), content); err != nil {
		return err
	}
	if err := sub.tx.SetAttr(info.ID, member.TapeAttr, h.Entry); err != nil {
		return err
	}
	if h.LockID != "" && r.c.Option("TLOCK") == "COPY" {
		_, err = sub.tx.Change(info.ID, func(i *core.Info) { i.Lock = h.LockID })
	}
	r.members++
	if r.c.Yes("LIST") || r.dryRun {
		r.printf("  %s", m.Name())
	}
	return err
}
