package tape

import (
	"cmp"
	"errors"
	"io"

	"github.com/librfs/librfs/tape/internal/layout"
)

// headerRoom is the space a block must have left for a member to start in it.
// VSE's own figure lies between 467 and 904.
const headerRoom = 512

// maxEntry bounds Header.Entry, so that a member's header fits a block.
const maxEntry = 16000

// maxKept bounds the stored records that are kept from the first reading of a member.
const maxKept = 1 << 20

// keptRecords is the stored records of a small member, which need not be read again.
type keptRecords struct {
	bytes []byte
	ends  []int32
	whole bool // it has every record so far
}

func (k *keptRecords) add(stored []byte) {
	k.whole = k.whole && len(k.bytes)+len(stored) <= maxKept && len(k.ends) < maxKept
	if k.whole {
		k.bytes = append(k.bytes, stored...)
		k.ends = append(k.ends, int32(len(k.bytes)))
	}
}

// WriteMember adds a member to the current sublibrary. It reads content from its
// start to count and check the records, and may read it again to write them. If the
// first reading fails with an [UnfitError], the member is left out.
func (w *Writer) WriteMember(h Header, content io.ReadSeeker) error {
	if w.sublibrary == "" {
		return w.fail(errors.New("WriteMember outside a sublibrary"))
	}
	m, err := w.memberHeader(h)
	if err == nil {
		err = w.measure(m, content)
	}
	if err != nil {
		return w.fail(err)
	}
	w.reserve(max(headerRoom, len(m)))
	w.block = append(w.block, m...)
	switch {
	case m.Form().Format == layout.Undefined:
		err = w.writeString(content, int64(m.Form().Length))
	case w.kept.whole:
		err = w.writeKept()
	default:
		err = w.eachRecord(content, w.writeRecord)
		if err == nil && w.encoder.count != m.Records() {
			err = errChanged
		}
	}
	w.endData()
	return w.spoil(err)
}

func (w *Writer) memberHeader(h Header) (layout.Member, error) {
	err := cmp.Or(
		checkName("member name", h.Name, layout.NameSize),
		checkName("type", h.Type, layout.NameSize),
		CheckTime(h.Created),
		CheckTime(h.Updated),
		w.encoder.configure(h))
	if err == nil && h.LockID != "" {
		err = checkName("lock id", h.LockID, layout.NameSize)
	}
	if err == nil && len(h.Entry) > maxEntry {
		err = unfit("its directory entry is longer than %d bytes", maxEntry)
	}
	if err != nil {
		return nil, err
	}
	m := layout.NewMember(h.Entry).WithLockID(h.LockID)
	m.SetNames(w.library, w.sublibrary, h.Name, h.Type)
	m.SetTimes(h.Created, h.Updated)
	m.Set(layout.MSHP, h.MSHP)
	m.Set(layout.Bypassed, h.Bypassed)
	m.Set(layout.SYSIPT, h.SYSIPT)
	copy(m.Level(), []byte{h.Version, h.Modification})
	if page := w.encoder.page; h.EOD != eodText(m, page) {
		eod, err := page.Encode(nil, []byte(page.SpellNames(h.EOD)))
		if err != nil || h.EOD != "" && len(eod) != 2 {
			return nil, unfit("its EOD %q is not two characters of code page %03d", h.EOD, page.Number())
		}
		clear(m.EOD())
		copy(m.EOD(), eod)
	}
	return m, nil
}

// measure checks the content and puts its counts in m.
func (w *Writer) measure(m layout.Member, content io.ReadSeeker) error {
	form := w.encoder.form
	if form.Format == layout.Undefined {
		size, err := content.Seek(0, io.SeekEnd)
		if size > maxCount {
			return unfit("it has more than %d bytes", maxCount)
		}
		form.Length = uint32(size)
		m.SetContent(form, 1, size)
		if err == nil {
			_, err = content.Seek(0, io.SeekStart)
		}
		if err == nil { // content that cannot be read must not spoil the tape
			_, err = io.CopyN(io.Discard, content, size)
		}
		return err
	}
	var stored int64
	w.kept = keptRecords{w.kept.bytes[:0], w.kept.ends[:0], true}
	err := w.eachRecord(content, func(record []byte) {
		w.stored = form.Append(w.stored[:0], record)
		w.kept.add(w.stored)
		stored += int64(len(w.stored))
		form.Length = max(form.Length, uint32(len(record)))
	})
	m.SetContent(form, w.encoder.count, stored)
	return err
}

func (w *Writer) eachRecord(content io.ReadSeeker, visit func(record []byte)) error {
	if err := w.encoder.start(content); err != nil {
		return err
	}
	for w.out.Err() == nil {
		record, err := w.encoder.next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
		visit(record)
	}
	return w.out.Err()
}

func (w *Writer) writeRecord(record []byte) {
	w.stored = w.encoder.form.Append(w.stored[:0], record)
	w.writeStored(w.stored)
}

func (w *Writer) writeKept() error {
	start := int32(0)
	for _, end := range w.kept.ends {
		w.writeStored(w.kept.bytes[start:end])
		start = end
	}
	return w.out.Err()
}

func (w *Writer) writeStored(stored []byte) {
	w.beginData(len(stored))
	w.block = append(w.block, stored...)
}

func (w *Writer) writeString(content io.ReadSeeker, size int64) error {
	if _, err := content.Seek(0, io.SeekStart); err != nil {
		return err
	}
	for size > 0 && w.out.Err() == nil {
		w.beginData(1)
		start := len(w.block)
		w.block = w.block[:min(layout.MaxBlock, int64(start)+size)]
		n, err := io.ReadFull(content, w.block[start:])
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return errChanged
		}
		if err != nil {
			return err
		}
		size -= int64(n)
	}
	return nil
}

// beginData leaves a MemberData item open, with room for n more bytes.
func (w *Writer) beginData(n int) {
	w.reserve(n)
	if w.data == 0 {
		w.reserve(layout.ItemHeaderSize + n)
		w.data = len(w.block)
		w.block = w.block[:w.data+layout.ItemHeaderSize]
	}
}

func (w *Writer) endData() {
	if w.data != 0 {
		layout.SealItem(w.block[w.data:], layout.MemberData)
		w.data = 0
	}
}
