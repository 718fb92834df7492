package libr

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/tape"
)

// maxHeaderFile bounds the member that HEADER names.
const maxHeaderFile = 16 << 20

// A backupRun is one BACKUP command.
type backupRun struct {
	tapeWork
	w       *tape.Writer
	written int  // things of the kind that the command names
	erases  bool // the tape has something where the backup is to go
}

var backupKinds = map[command.Level]tape.Kind{
	command.Library: tape.Libraries, command.Sublibrary: tape.Sublibraries, command.Qualified: tape.Members,
}

func (s *step) backup(c *command.Command) error {
	d, _, err := s.driveOf(c)
	if err != nil {
		return err
	}
	s.tapes.leave(d)
	b := &backupRun{tapeWork: tapeWork{step: s, c: c}}
	options, err := b.options()
	if err != nil {
		return err
	}
	out, err := b.start(d)
	if err != nil {
		return d.explain(c, err)
	}
	defer out.Close()
	var end func()
	b.report, end = s.progress("backing up")
	defer end()
	mark := s.listing.Len()
	err = b.w.BeginBackup(options)
	if err == nil {
		err = b.writeAll()
	}
	// Empty libraries are worth a blank tape, but not the loss of an older backup.
	if err == nil && b.members == 0 && (b.written == 0 || b.skips > 0 || b.erases) {
		s.printf("NOTHING WAS BACKED UP, AND THE TAPE IS UNCHANGED")
		if b.skips == 0 {
			s.result = max(s.result, Warning)
			s.logf("BACKUP found no member, so %s stays as it was", d.files[0])
		}
		return b.outcome()
	}
	err = cmp.Or(err, b.w.Close(), s.ctx.Err())
	if err == nil {
		err = out.Keep()
	}
	if err != nil {
		s.listing.Truncate(mark)
		return fmt.Errorf("%s was not written: %w", d.files[0], err)
	}
	d.position, d.end, d.written = b.w.Position(), b.w.Position(), true
	s.tapes.dryWritten[d.files[0]] = s.dryRun
	if !s.dryRun {
		s.reloadTapes()
	}
	s.printf("%s BACKED UP TO %s", count(b.members, "MEMBER", "MEMBERS"), d.files[0])
	return b.outcome()
}

func (b *backupRun) options() (tape.BackupOptions, error) {
	o := tape.BackupOptions{Kind: backupKinds[b.c.Level], ID: b.c.Option("ID"), Operands: len(b.c.Items)}
	if name := b.c.Option("TAPELABEL"); name != "" {
		l := b.tapes.labels[name]
		o.Label, o.Serial = cmp.Or(l.fileID, name), l.serial
	}
	if !b.c.Has("HEADER") {
		return o, nil
	}
	name, err := command.ParseName(b.c.Option("HEADER"), command.Qualified, false)
	if err != nil {
		return o, err
	}
	return o, in(b.read, placeOf(name), func(sub sublibrary) error {
		return b.eachMember(sub, patternsOf([]command.Item{{From: name}}), func(info core.Info) error {
			if info.Size > maxHeaderFile {
				return fmt.Errorf("the header file %s is larger than %d MiB", name, maxHeaderFile>>20)
			}
			r, err := member.Open(sub.tx, info, b.page, b.opts.Encoding)
			var records []byte
			for err == nil {
				records, err = r.Record(records, deck.Columns)
			}
			if !errors.Is(err, io.EOF) {
				return fmt.Errorf("the header file %s: %w", name, err)
			}
			b.noteOperators(name.String(), r, r.Attrs().CodePage != 0)
			o.Header, o.Binary = bytes.NewReader(records), true
			return nil
		})
	})
}

// noTape takes the output of a dry run.
type noTape struct{ io.Writer }

func (noTape) Keep() error  { return nil }
func (noTape) Close() error { return nil }

// start returns the file that will take the place of the drive's, and sets b.w
// to write there from the drive's position.
func (b *backupRun) start(d *drive) (out NewTape, err error) {
	name := d.files[0]
	out = noTape{io.Discard}
	switch {
	case d.readOnly || b.opts.Tapes.Create == nil:
		return nil, fmt.Errorf("%s is mounted for reading only", name)
	case len(d.files) > 1:
		return nil, errors.New("BACKUP writes one volume, but the unit is bound to several files")
	case d.unloaded && d.position == 0:
		return nil, fmt.Errorf("the job has changed tapes, but the unit still has %s, which this run has written", name)
	case d.backspaced:
		return nil, errors.New("MTC BSF has left the tape inside a file: follow it with MTC FSF or MTC REW")
	case b.dryRun && (b.mustNotWait() || b.tapes.dryWritten[name]):
		b.w = tape.NewWriter(out)
		return out, nil
	case b.mustNotWait():
		return nil, errors.New("on a mounted store, an atomic run must BACKUP before its first change")
	}
	old, err := b.openOld(d)
	if err != nil {
		return nil, err
	}
	defer old.Close()
	if !b.dryRun {
		if out, err = b.opts.Tapes.Create(name); err != nil {
			return nil, err
		}
	}
	if b.w, err = tape.Append(out, old, d.position); err != nil {
		return nil, errors.Join(fmt.Errorf("%s is left alone: %w", name, err), out.Close())
	}
	return out, nil
}

// openOld opens the file that BACKUP will replace, or a blank tape if there is none.
func (b *backupRun) openOld(d *drive) (io.ReadCloser, error) {
	name := d.files[0]
	old, err := b.opts.Tapes.Open(name, os.O_RDWR) // to honour a file that is read-only
	if errors.Is(err, fs.ErrNotExist) {
		return io.NopCloser(new(bytes.Reader)), nil
	} else if err != nil {
		return nil, err
	}
	info, err := old.Stat()
	switch {
	case err != nil:
	case !info.Mode().IsRegular():
		err = fmt.Errorf("%s is left alone: it is not a regular file", name)
	case info.Size() == 0 && d.bound == "": // it may be a lock or a marker
		err = fmt.Errorf("%s is left alone: an empty file is a blank tape only if --tape binds it", name)
	default:
		b.erases = info.Size() > 0 && (!d.written || d.position != d.end)
		return old, nil
	}
	return nil, errors.Join(err, old.Close())
}
