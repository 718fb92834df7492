package tape

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/librfs/librfs/tape/internal/layout"
)

// An indexer turns the items of a backup into libraries, sublibraries and
// members. It checks every record, so that a member it lists can be read.
type indexer struct {
	tape   *Tape
	volume *volume
	offset int64 // of the current block

	backup       *Backup // nil between backups
	libraries    map[string]*Library
	sublibraries map[[2]string]*Sublibrary
	folders      int
	members      int

	open     *openMember
	previous *openMember // the backup's last whole member
	skipping bool        // a fault is reported, and no header has come since
	record   []byte
}

// An openMember is one whose data is still being read.
type openMember struct {
	*Member
	owner      [2]string
	sublibrary *Sublibrary
	missing    int64 // records, or bytes if it has no records
}

func (m *openMember) String() string {
	if m == nil {
		return ""
	}
	return m.owner[0] + "." + m.owner[1] + "." + m.name
}

func (x *indexer) begin(id string, start int) error {
	x.backup = &Backup{ID: id, Kind: Members, Start: start}
	x.tape.backups = append(x.tape.backups, x.backup)
	x.libraries, x.sublibraries = map[string]*Library{}, map[[2]string]*Sublibrary{}
	x.previous, x.skipping = nil, false
	x.folders++
	return x.checkLimits()
}

func (x *indexer) checkLimits() error {
	switch {
	case x.members > maxMembers:
		return fmt.Errorf("%w: it has more than %d members", ErrLimit, maxMembers)
	case x.folders > maxFolders:
		return fmt.Errorf("%w: it has more than %d backups, libraries and sublibraries", ErrLimit, maxFolders)
	}
	return nil
}

// fault records a break in the tape. The open member survives it if all its
// records have come.
func (x *indexer) fault(err error) {
	if x.open != nil && x.open.missing == 0 {
		x.closeMember()
	}
	x.lose(err)
}

// lose records a fault that costs the open member, if there is one.
func (x *indexer) lose(err error) {
	d := &Damage{File: x.volume.name, Offset: x.offset, Backup: x.backup, Lost: x.open.String(), Err: err}
	if x.backup != nil {
		x.backup.Damaged = true
		d.After = x.previous.String()
	}
	if len(x.tape.damage) < maxDamage {
		x.tape.damage = append(x.tape.damage, d)
	}
	x.open, x.skipping = nil, true
}

// items indexes a block, and reports whether it is the backup's last. If the
// block is partial, the caller reports the break.
func (x *indexer) items(block []byte, partial bool) (last bool, err error) {
	kept := false
	for at := layout.BlockHeaderSize; at < len(block) && !last; {
		it, err := layout.ParseItem(block[at:])
		if err != nil {
			if !partial {
				x.fault(err)
			}
			break
		}
		if tag := it.Tag(); !kept && (tag == layout.MemberHeader || tag == layout.MemberData && x.open != nil) {
			if err := x.keep(block, tag == layout.MemberData); err != nil {
				return false, err
			}
			kept = true
		}
		if err := x.item(it, at); err != nil {
			x.lose(err)
		}
		at += len(it)
		last = it.Tag() == layout.EndOfBackup
	}
	return last, x.checkLimits()
}

// keep adds a block to the store, for it holds part of a member.
func (x *indexer) keep(block []byte, continues bool) error {
	var position int64
	if continues {
		position = x.open.size
		x.open.blocks++
	}
	return x.tape.blocks.add(x.volume.file, x.offset, block, position)
}

func (x *indexer) item(it layout.Item, at int) error {
	if it.Tag() == layout.MemberData {
		return x.data(it.Body())
	}
	x.closeMember()
	switch tag := it.Tag(); tag {
	case layout.OfLibraries, layout.OfSublibraries, layout.OfMembers:
		x.backup.Kind = Kind(tag)
	case layout.LibraryHeader:
		h, err := layout.ParseLibrary(it, x.tape.zone)
		if err != nil {
			return err
		}
		x.library(h.Name).Created = h.Created
	case layout.SublibraryHeader:
		h, err := layout.ParseSublibrary(it, x.tape.zone)
		if err != nil {
			return err
		}
		sub := x.sublibrary([2]string{h.Library, h.Name})
		sub.Created, sub.Immediate = h.Created, h.Immediate
	case layout.MemberHeader:
		h, err := layout.ParseMember(it)
		if err != nil {
			return err
		}
		x.openMember(h, at)
	}
	x.skipping = false
	return nil
}

func (x *indexer) library(name string) *Library {
	lib := x.libraries[name]
	if lib == nil {
		lib = &Library{Name: name}
		x.libraries[name] = lib
		x.backup.Libraries = append(x.backup.Libraries, lib)
		x.folders++
	}
	return lib
}

func (x *indexer) sublibrary(owner [2]string) *Sublibrary {
	sub := x.sublibraries[owner]
	if sub == nil {
		sub = &Sublibrary{Name: owner[1]}
		x.sublibraries[owner] = sub
		lib := x.library(owner[0])
		lib.Sublibraries = append(lib.Sublibraries, sub)
		x.folders++
	}
	return sub
}

func (x *indexer) openMember(h layout.Member, at int) {
	name, typ := h.Name()
	modified, updated := h.Times(x.tape.zone)
	if !updated.IsZero() {
		modified = updated
	}
	form := h.Form()
	m := &openMember{missing: h.Records(), Member: &Member{
		tape:     x.tape,
		name:     fileName(name, typ),
		modified: modified.Unix(),
		first:    uint32(len(x.tape.blocks.refs) - 1),
		blocks:   1,
		at:       uint16(at),
		form:     form,
		binary:   x.tape.binary(form, typ),
	}}
	if form.Format == layout.Undefined {
		m.missing = min(m.missing, math.MaxInt32) * int64(form.Length)
	}
	m.owner[0], m.owner[1] = h.Owner()
	m.sublibrary = x.sublibrary(m.owner)
	x.open = m
	x.members++
}

func (x *indexer) data(body []byte) (err error) {
	m := x.open
	switch {
	case m == nil && x.skipping:
		return nil
	case m == nil:
		return errors.New("member data without a member header")
	case m.form.Format == layout.Undefined:
		m.size += int64(len(body))
		m.missing -= int64(len(body))
	default:
		for len(body) > 0 {
			if x.record, body, err = m.form.Next(x.record[:0], body); err != nil {
				return err
			}
			m.binary = m.binary || m.size == 0 && m.form.Format == layout.Fixed && isObjectCard(x.record)
			m.size += int64(m.shownSize(x.record))
			m.missing--
		}
	}
	if m.missing < 0 {
		return errors.New("a member is longer than its header says")
	}
	return nil
}

func (x *indexer) closeMember() {
	switch m := x.open; {
	case m == nil:
	case m.missing > 0:
		x.lose(errors.New("a member is shorter than its header says"))
	default:
		m.sublibrary.Members = append(m.sublibrary.Members, m.Member)
		x.open, x.previous = nil, m
	}
}

// dropRepeats keeps the last copy of a member that a backup holds more than
// once, as it does when the operands of BACKUP overlap.
func dropRepeats(members []*Member) []*Member {
	sorted := slices.Clone(members)
	slices.SortStableFunc(sorted, func(a, b *Member) int { return strings.Compare(a.name, b.name) })
	repeated := map[*Member]bool{}
	for i := 1; i < len(sorted); i++ {
		if sorted[i-1].name == sorted[i].name {
			repeated[sorted[i-1]] = true
		}
	}
	return slices.DeleteFunc(members, func(m *Member) bool { return repeated[m] })
}
