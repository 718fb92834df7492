package archive

import (
	"archive/zip"
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"sync/atomic"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"

	"github.com/librfs/librfs/internal/mvs/ckd"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/stdtape"
	"github.com/librfs/librfs/internal/mvs/xmit"
	"github.com/librfs/librfs/internal/printable"
)

// Limits on unpacking. docs/archives.md states them for users.
const (
	maxUnpacked = 64 << 30
	// Past freeBytes, unpacking may multiply the size of the file by maxExpansion.
	// One layer of compression cannot, so this stops nested and overlapping ones.
	freeBytes     = 64 << 20
	maxExpansion  = 2000
	maxNesting    = 3
	maxZipEntries = 10_000
)

var errPassedOver = errors.New("passed over, as no archives")

// A volume is an XMIT file, tape or disk that was found in the file.
type volume struct {
	*dataset.Volume
	entry  string // its name in a zip file
	format format
	file   *io.SectionReader
}

// An unpacker finds the volumes in a file, through any gzip and zip around them.
type unpacker struct {
	ctx      context.Context
	progress func(done, total int64)
	opened   atomic.Bool // ctx and progress no longer apply

	spool      spool
	zipEntries int
	volumes    []volume
	vse        bool // there is a VSE backup, which package tape is to read
	problems   []error
}

// watchedFile shows how far a file has been read, and lets that be interrupted.
type watchedFile struct {
	*io.SectionReader
	u *unpacker
}

func (f watchedFile) ReadAt(p []byte, offset int64) (int, error) {
	if !f.u.opened.Load() {
		if err := f.u.step(offset, f.Size()); err != nil {
			return 0, err
		}
	}
	return f.SectionReader.ReadAt(p, offset)
}

func (u *unpacker) step(done, total int64) error {
	if u.progress != nil {
		u.progress(done, total)
	}
	return u.ctx.Err()
}

// take returns the file in a form that can be read anywhere, and at any time.
func (u *unpacker) take(file File, stat fs.FileInfo, mustCopy bool) (whole *io.SectionReader, err error) {
	if stat.IsDir() {
		return nil, unknown("a folder")
	}
	u.spool.limit = maxUnpacked
	if stat.Mode().IsRegular() && !mustCopy {
		whole = io.NewSectionReader(file, 0, stat.Size())
	} else {
		in, _, err := peek(file)
		if err != nil {
			return nil, err
		}
		if whole, err = u.spool.add(in, u.step); err != nil {
			return nil, err
		}
	}
	u.spool.limit = min(maxUnpacked, freeBytes+maxExpansion*min(whole.Size(), maxUnpacked))
	return whole, nil
}

// peek returns a reader of all of r and its head, unless that is no archive's.
func peek(r io.Reader) (io.Reader, []byte, error) {
	var head bytes.Buffer
	_, readErr := head.ReadFrom(io.LimitReader(r, headSize))
	if _, err := identify(head.Bytes()); err != nil {
		return nil, nil, errors.Join(err, readErr)
	}
	if readErr != nil {
		r = failedReader{readErr}
	}
	return io.MultiReader(bytes.NewReader(head.Bytes()), r), head.Bytes(), nil
}

type failedReader struct{ err error }

func (r failedReader) Read([]byte) (int, error) { return 0, r.err }

// open finds the volumes in file, which lies inside depth layers of packing.
func (u *unpacker) open(file *io.SectionReader, entry string, depth int) error {
	file = io.NewSectionReader(watchedFile{file, u}, 0, file.Size())
	head := make([]byte, min(file.Size(), headSize))
	if n, err := file.ReadAt(head, 0); n < len(head) {
		return err
	}
	format, err := identify(head)
	switch {
	case err != nil:
		return err
	case format != gzipFormat && format != zipFormat:
		err = u.read(volume{entry: entry, format: format, file: file})
	case depth == maxNesting:
		return fmt.Errorf("%w: it is packed more than %d times", ErrUnknown, maxNesting)
	case format == gzipFormat:
		err = u.openGzip(file, entry, depth+1)
	default:
		err = u.openZip(file, entry, depth+1)
	}
	if err != nil && !errors.Is(err, ErrUnknown) && !errors.Is(err, errTextMode) && severity(err) == Damage {
		if mangled := lineEndsAdded(file); mangled != nil {
			return mangled
		}
	}
	return err
}

func (u *unpacker) read(v volume) (err error) {
	readers := map[format]func(io.ReaderAt, int64) (*dataset.Volume, error){
		xmitFormat: xmit.Read, tapeFormat: stdtape.Read, diskFormat: ckd.Read,
	}
	v.Volume, err = readers[v.format](v.file, v.file.Size())
	if errors.Is(err, stdtape.ErrVSEBackup) {
		u.vse = true
		return nil
	}
	if err != nil {
		return err
	}
	if faults := v.readAhead(); faults > 0 {
		// The members that look whole cannot be trusted either.
		if err := lineEndsAdded(v.file); err != nil {
			return err
		}
		if lineEndsShrunk(v, faults) {
			v.Faults = append(v.Faults, errShrunk)
		}
	}
	u.volumes = append(u.volumes, v)
	return nil
}

// readAhead reads the directories of an XMIT file or tape, as only that shows its
// damage. It returns the number of faults.
func (v volume) readAhead() (count int) {
	note := func(faults ...error) {
		for _, err := range faults {
			if err != nil && severity(err) == Damage {
				count++
			}
		}
	}
	note(v.Faults...)
	for _, d := range v.DataSets {
		note(d.Err)
		if d.Library != nil && v.format != diskFormat {
			library := d.Library()
			d.Library = func() dataset.Library { return library }
			note(library.Faults...)
		}
	}
	return count
}

func (u *unpacker) openGzip(file *io.SectionReader, entry string, depth int) error {
	z, err := gzip.NewReader(bufio.NewReaderSize(io.NewSectionReader(file, 0, file.Size()), chunkSize))
	if err != nil {
		return unknown("a damaged gzip file")
	}
	err = u.openPacked(z, entry, depth)
	if errors.Is(err, ErrUnknown) {
		return fmt.Errorf("inside its gzip: %w", err)
	}
	return err
}

// openPacked finds the volumes in what a decompressor gives.
func (u *unpacker) openPacked(r io.Reader, entry string, depth int) error {
	in, head, err := peek(r)
	if err != nil {
		return err
	}
	if isTape(head) { // Package tape unpacks for itself.
		if _, err := stdtape.Read(bytes.NewReader(head), int64(len(head))); errors.Is(err, stdtape.ErrVSEBackup) {
			u.vse = true
			return nil
		}
	}
	file, err := u.spool.add(in, u.step)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		u.problems = append(u.problems, inEntry(entry, fmt.Errorf("in unpacking: %w", dataset.ErrCut)))
	} else if err != nil { // The fault may be anywhere in what was unpacked.
		return fmt.Errorf("in unpacking: %w", err)
	}
	return u.open(file, entry, depth)
}

func (u *unpacker) openZip(file *io.SectionReader, outer string, depth int) error {
	z, err := zip.NewReader(file, file.Size())
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // Its names are never used as paths.
		return u.openCutZip(file, outer, depth)
	}
	u.zipEntries += len(z.File)
	if u.zipEntries > maxZipEntries {
		return unknown(fmt.Sprintf("a zip file with more than the limit of %d entries", maxZipEntries))
	}
	before := len(u.volumes)
	var others []string
	var failed []error
	for _, f := range z.File {
		if f.FileInfo().IsDir() {
			continue
		}
		switch err := u.openEntry(f, depth); {
		case errors.Is(err, dataset.ErrLimit) || u.ctx.Err() != nil:
			return err
		case errors.Is(err, ErrUnknown):
			others = append(others, f.Name)
		case err != nil:
			failed = append(failed, inEntry(f.Name, err))
		}
	}
	if len(u.volumes) == before && !u.vse {
		return noneInZip(failed)
	}
	if len(others) > 0 {
		failed = append(failed, inEntry(outer, fmt.Errorf("%w: %s", errPassedOver, someOf(others))))
	}
	u.problems = append(u.problems, failed...)
	return nil
}

var errEntry = dataset.NotRead("encrypted, or packed in a rare way; unpack the zip file first")

func (u *unpacker) openEntry(f *zip.File, depth int) error {
	const encrypted = 0x1
	data, err := f.Open()
	if f.Flags&encrypted != 0 || errors.Is(err, zip.ErrAlgorithm) {
		return errEntry
	}
	if err != nil {
		return err
	}
	defer data.Close()
	return u.openPacked(data, f.Name, depth)
}

// noneInZip returns the error for a zip file that gave no volume.
func noneInZip(failed []error) error {
	switch {
	case len(failed) == 0:
		return unknown("a zip file with none of them in it")
	case errors.Is(failed[0], errEntry):
		return fmt.Errorf("%w: %w", ErrUnknown, failed[0])
	}
	return failed[0]
}

// openCutZip reads the first entry of a zip file whose directory, which is at the
// end, is lost.
func (u *unpacker) openCutZip(file *io.SectionReader, entry string, depth int) error {
	const atMethod, atNameLength, atExtraLength, headerSize = 8, 26, 28, 30
	if err := lineEndsAdded(file); err != nil {
		return fmt.Errorf("%w: %w", ErrUnknown, err)
	}
	header, le := make([]byte, headerSize), binary.LittleEndian
	if _, err := file.ReadAt(header, 0); err == nil && le.Uint16(header[atMethod:]) == zip.Deflate {
		start := headerSize + int64(le.Uint16(header[atNameLength:])) + int64(le.Uint16(header[atExtraLength:]))
		err := u.openPacked(flate.NewReader(io.NewSectionReader(file, start, file.Size())), entry, depth)
		if !errors.Is(err, ErrUnknown) {
			u.problems = append(u.problems, inEntry(entry, errZipEnd))
			return err
		}
	}
	return unknown("a zip file that is damaged or cut short")
}

var errZipEnd = errors.New("the end of the zip file is lost, so only its first entry is read")

// inEntry puts the name of a zip file's entry, if there is one, before an error.
func inEntry(entry string, err error) error {
	if entry == "" {
		return err
	}
	return fmt.Errorf("%s: %w", printable.String(entry), err)
}

func someOf(names []string) string {
	const most = 5
	text := printable.String(strings.Join(names[:min(most, len(names))], ", "))
	if len(names) > most {
		text += fmt.Sprintf(" and %d more", len(names)-most)
	}
	return text
}
