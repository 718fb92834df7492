package libr

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/selector"
	"github.com/librfs/librfs/tape"
)

// A batch is what is backed up of one sublibrary.
type batch struct {
	sublibrary
	entries []core.Entry
	bytes   int64
}

// writeAll writes the libraries that the command names, each as it is at one moment.
func (b *backupRun) writeAll() error {
	items, err := b.expandLibraries()
	if err != nil {
		return err
	}
	matched := map[command.Name]bool{}
	var names []string
	for _, item := range items {
		names = append(names, item.From.Library)
	}
	clashes := caseClashes(names)
	err = byLibrary(items, func(name string, items []command.Item) error {
		err := b.read(name, func(l opened) error {
			batches, err := b.gather(l, items, matched)
			if err != nil {
				return err
			}
			if clash := clashes[name]; clash != nil && len(batches) > 0 {
				b.skipf("library %s: %v", name, clash)
				return nil
			}
			return b.writeLibrary(l, batches)
		})
		if isMissing(err, libraryKind) {
			return nil // none of its items is matched
		}
		return err
	})
	for _, item := range b.c.Items {
		if err == nil && !matched[item.From] {
			b.skipf("%s: the store has nothing of that name", item.From)
		}
	}
	return err
}

// expandLibraries returns items without generic library names. Each has the
// operand that it came from as its target.
func (b *backupRun) expandLibraries() (items []command.Item, err error) {
	for _, item := range b.c.Items {
		item.To = item.From
		if !strings.HasSuffix(item.From.Library, "*") {
			items = append(items, item)
			continue
		}
		names, err := b.names()
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			if selector.MatchPart(item.To.Library, name) {
				item.From.Library = name
				items = append(items, item)
			}
		}
	}
	return items, nil
}

// gather returns what items name in l, in VSE's order and with nothing twice.
func (b *backupRun) gather(l opened, items []command.Item, matched map[command.Name]bool) ([]*batch, error) {
	var batches []*batch
	for _, item := range items {
		pattern := selector.Everything
		if b.c.Level == command.Qualified {
			pattern = patternOf(item.From)
		}
		matched[item.To] = matched[item.To] || b.c.Level == command.Library
		err := l.eachSublibrary(item, func(sub sublibrary) error {
			entries, err := selector.Select(sub.tx, sub.info.ID, pattern)
			if err != nil || len(entries) == 0 && b.c.Level == command.Qualified {
				return err
			}
			matched[item.To] = true
			if at := slices.IndexFunc(batches, func(old *batch) bool { return old.place == sub.place }); at >= 0 {
				batches[at].entries = append(batches[at].entries, entries...)
			} else {
				batches = append(batches, &batch{sublibrary: sub, entries: entries})
			}
			return nil
		})
		if err != nil && !isMissing(err, sublibraryKind) {
			return nil, err
		}
	}
	for _, batch := range batches {
		slices.SortFunc(batch.entries, func(a, b core.Entry) int { return compareOnTape(a.Name, b.Name) })
		batch.entries = slices.Compact(batch.entries)
		for _, e := range batch.entries {
			if info, err := l.tx.Stat(e.ID); err == nil && e.Type.IsRegular() { // writeMember reports an error
				batch.bytes += info.Size
			}
		}
	}
	return batches, b.ctx.Err()
}

// compareOnTape orders names as they will stand on a tape.
func compareOnTape(a, b string) int {
	return cmp.Or(selector.Compare(deck.Upper(a), deck.Upper(b)), strings.Compare(a, b))
}

// skipUnfit turns the error for what VSE cannot hold into a skip, and reports
// whether there was no error.
func (b *backupRun) skipUnfit(what string, err error) (bool, error) {
	if unfit, ok := errors.AsType[*tape.UnfitError](err); ok {
		b.skipf("%s: %v", what, unfit)
		return false, nil
	}
	return err == nil, err
}

// fitDate returns t, or the present time if a tape cannot hold t. The contents
// matter more than the date.
func (b *backupRun) fitDate(what string, t time.Time) time.Time {
	now := b.opts.Now()
	if err := tape.CheckTime(t.In(now.Location())); err != nil {
		b.skipf("the date of %s: %v; it has today's", what, err)
		return now
	}
	return t.In(now.Location())
}

func (b *backupRun) writeLibrary(l opened, batches []*batch) error {
	options := tape.LibraryOptions{Name: deck.Upper(l.name), Sublibraries: len(batches)}
	for _, batch := range batches {
		options.Bytes += batch.bytes
	}
	if b.c.Level == command.Library {
		root, err := l.tx.Stat(core.Root)
		if err != nil {
			return err
		}
		options.Created = b.fitDate(l.name, root.Created)
	} else if len(batches) == 0 {
		return nil
	}
	if ok, err := b.skipUnfit("library "+l.name, b.w.BeginLibrary(options)); !ok {
		return err
	}
	b.wrote(command.Library)
	b.total += 2 * options.Bytes // the Writer may read each member twice
	b.noteCase("library "+l.name, l.name)
	var names []string
	for _, batch := range batches {
		names = append(names, batch.info.Name)
	}
	clashes := caseClashes(names)
	for _, batch := range batches {
		if clash := clashes[batch.info.Name]; clash != nil {
			b.skipf("sublibrary %s: %v", batch, clash)
		} else if err := b.writeSublibrary(batch); err != nil {
			return err
		}
	}
	return nil
}

func (b *backupRun) noteCase(what, name string) {
	if upper := deck.Upper(name); upper != name {
		b.printf("NOTE: %s is %s on the tape", what, upper)
	}
}

func (b *backupRun) wrote(level command.Level) {
	if level == b.c.Level {
		b.written++
	}
}

func (b *backupRun) writeSublibrary(batch *batch) error {
	options := tape.SublibraryOptions{
		Name: deck.Upper(batch.info.Name), Immediate: batch.info.Immediate,
		Members: len(batch.entries), Bytes: batch.bytes,
	}
	if b.c.Level != command.Qualified {
		options.Created = b.fitDate(batch.String(), batch.info.Created)
	}
	if ok, err := b.skipUnfit("sublibrary "+batch.String(), b.w.BeginSublibrary(options)); !ok {
		return err
	}
	b.wrote(command.Sublibrary)
	b.noteCase("sublibrary "+batch.String(), batch.info.Name)
	var names []string
	for _, e := range batch.entries {
		if e.Type.IsRegular() {
			names = append(names, e.Name)
		}
	}
	clashes, before := caseClashes(names), b.members
	for _, e := range batch.entries {
		what := batch.String() + "." + e.Name
		if clash := clashes[e.Name]; clash != nil {
			b.skipf("%s: %v", what, clash)
			continue
		}
		ok, err := b.skipUnfit(what, cmp.Or(b.ctx.Err(), b.writeMember(batch.tx, e, what)))
		if err != nil {
			return err
		}
		if ok {
			b.wrote(command.Qualified)
			b.noteCase(what, e.Name)
			b.members++
			if b.c.Yes("LIST") || b.dryRun {
				b.printf("  %s", e.Name)
			}
		}
	}
	b.printf("%s FROM %s", count(b.members-before, "MEMBER", "MEMBERS"), batch)
	return nil
}

func (b *backupRun) writeMember(tx *core.Tx, e core.Entry, what string) error {
	switch {
	case e.Type.IsDir():
		return &tape.UnfitError{Reason: "it is a folder"}
	case e.Type == fs.ModeSymlink:
		return &tape.UnfitError{Reason: "it is a symbolic link"}
	case !e.Type.IsRegular():
		return &tape.UnfitError{Reason: "it is a special file"}
	}
	info, err := tx.Stat(e.ID)
	if err != nil {
		return unreadable(err)
	}
	info.Name = e.Name
	src, err := tx.Reader(e.ID)
	if err != nil {
		return unreadable(err)
	}
	attrs, stored, err := tapeAttrs(tx, info, src)
	if err != nil {
		return unreadable(err)
	}
	h, err := b.headerOf(tx, info, attrs)
	if err != nil {
		return unreadable(err)
	}
	page, err := codepage.Lookup(h.CodePage)
	if err != nil {
		return &tape.UnfitError{Reason: err.Error()}
	}
	h.Created, h.Updated = b.fitDate(what, h.Created), b.fitDate(what, h.Updated)
	defer func(done int64) { b.done = done + 2*info.Size }(b.done)
	content := memberContent{ReadSeeker: watched{skippable{src}, &b.tapeWork}}
	options := cards.Options{Attrs: attrs, Stored: stored, Page: page, Encoding: b.opts.Encoding}
	content.records, err = cards.NewReader(content.ReadSeeker, info.Size, options)
	if err == nil {
		err = b.w.WriteMember(h, content)
	}
	if err != nil {
		return err
	}
	b.noteEncoding(what, content.records)
	b.noteOperators(what, content.records, attrs.CodePage != 0)
	b.noteUntranslated(what, tx, info, attrs)
	if attrs.Format == 'U' && info.Size > 0 {
		if guess, err := cards.Guess(src, info.Size); err == nil && !guess.Binary {
			b.logf("%s looks like text, but its type or its record format puts it on the tape untranslated", what)
		} else if !stored && !holdsCode(h.Type) {
			b.printf("NOTE: %s is binary data, and is on the tape untranslated", what)
		}
	}
	if !attrs.Binary && h.Type == "OBJ" && info.Size > 0 {
		b.printf("NOTE: %s is text, and is translated; being of type OBJ, it comes back as EBCDIC cards", what)
	}
	if info.Links > 1 {
		b.skipf("the hard link %s: it is on the tape as a member of its own", what)
	}
	return nil
}

// memberContent gives a tape.Writer a member's bytes, and the reader of records
// to use on them.
type memberContent struct {
	io.ReadSeeker
	records *cards.Reader
}

func (c memberContent) Cards() *cards.Reader { return c.records }

// unreadable lets a backup go on past a damaged member: that is when one is
// needed most.
func unreadable(err error) error {
	if errors.Is(err, core.ErrDamaged) {
		return &tape.UnfitError{Reason: err.Error()}
	}
	return err
}

// skippable makes damage met in reading a member a reason to leave it out.
type skippable struct{ io.ReadSeeker }

func (s skippable) Read(p []byte) (int, error) {
	n, err := s.ReadSeeker.Read(p)
	return n, unreadable(err)
}
