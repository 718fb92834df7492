package archive

import (
	"encoding/hex"
	"fmt"
	"hash/crc32"
	"io/fs"
	"strconv"
	"strings"
	"time"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/pds"
	"github.com/librfs/librfs/tape"
)

// OriginAttrName names the extended attribute in which a library keeps an
// [Origin]. It follows the prefix of librfs's own attributes.
const OriginAttrName = "mvs"

// An Origin is what MVS knew of a data set or a member.
type Origin struct {
	DataSet  string // as a file name; empty for a member
	Format   dataset.Format
	CodePage int // in which text was shown

	// These are of a member.
	Alias    bool
	Pointers byte
	UserData []byte
	Sum      uint32 // the [Checksum] of its records
}

// Entry returns the directory entry of a member that has this origin.
func (o *Origin) Entry(name pds.Name) pds.Entry {
	return pds.Entry{Name: name, Alias: o.Alias, Pointers: o.Pointers, UserData: o.UserData}
}

// Statistics returns the member's ISPF statistics, if it had any.
func (o *Origin) Statistics() (pds.Statistics, bool) { return o.Entry(pds.Name{}).Statistics() }

// String returns o as words, such as "FB 80 3120 codepage=37 dsname=SYS1.MACLIB".
func (o *Origin) String() string {
	text := fmt.Sprintf("%v %d %d codepage=%d", o.Format.RECFM, o.Format.LRECL, o.Format.BLKSIZE, o.CodePage)
	if o.DataSet != "" {
		text += " dsname=" + o.DataSet
	}
	if o.Alias {
		text += " alias"
	}
	if o.Pointers != 0 {
		text += fmt.Sprintf(" pointers=%d", o.Pointers)
	}
	if len(o.UserData) > 0 {
		text += fmt.Sprintf(" data=%X", o.UserData)
	}
	if o.Sum != 0 {
		text += fmt.Sprintf(" crc=%08X", o.Sum)
	}
	return text
}

// ParseOrigin undoes String. It passes over words that a later version may add.
func ParseOrigin(text string) (*Origin, error) {
	const maxPointers = 3
	o := new(Origin)
	var recfm string
	_, err := fmt.Sscanf(text, "%s %d %d", &recfm, &o.Format.LRECL, &o.Format.BLKSIZE)
	for word := range strings.FieldsSeq(text) {
		if err == nil {
			err = o.parseWord(word)
		}
	}
	var ok bool
	o.Format.RECFM, ok = dataset.ParseRECFM(recfm)
	fits := o.Pointers <= maxPointers && len(o.UserData) <= pds.MaxUserData && len(o.UserData)%2 == 0
	if err != nil || !ok || !fits {
		return nil, fmt.Errorf("its attribute %s is malformed: %q", OriginAttrName, text)
	}
	return o, nil
}

func (o *Origin) parseWord(word string) (err error) {
	switch key, value, _ := strings.Cut(word, "="); key {
	case "codepage":
		o.CodePage, err = strconv.Atoi(value)
	case "dsname":
		o.DataSet = value
	case "alias":
		o.Alias = true
	case "pointers":
		_, err = fmt.Sscanf(value, "%d", &o.Pointers)
	case "data":
		o.UserData, err = hex.DecodeString(value)
	case "crc":
		_, err = fmt.Sscanf(value, "%X", &o.Sum)
	}
	return err
}

// A Checksum is the CRC-32 of records in their [Raw] form.
type Checksum struct {
	Value uint32
	word  [dataset.WordSize]byte
}

// Add takes the next record, or the next run of Fixed ones.
func (c *Checksum) Add(format dataset.Format, data []byte) {
	if format.RECFM.Kind() == dataset.Variable {
		c.Value = crc32.Update(c.Value, crc32.IEEETable, dataset.AppendWord(c.word[:0], len(data)))
	}
	c.Value = crc32.Update(c.Value, crc32.IEEETable, data)
}

// LocalTime returns the moment at which a clock in zone has the reading of t.
func LocalTime(t time.Time, zone *time.Location) time.Time {
	return time.Date(t.Year(), t.Month(), t.Day(), t.Hour(), t.Minute(), t.Second(), 0, zone)
}

// Details are what an archive knows of a file or folder beyond its [fs.FileInfo].
type Details struct {
	Attrs   cards.Attrs // how a file's bytes hold its records
	Created time.Time   // zero if it is not known

	Origin     *Origin // of an MVS data set or member
	Sequential bool    // it is a data set, and no member
	Message    bool
	Packed     bool // the bytes are in ISPF's packed form

	// These are of a member of a VSE backup.
	Lock      string
	TapeEntry []byte
}

// Describe returns the details of a file of an archive. Any other file has none.
func Describe(stat fs.FileInfo) (Details, error) {
	if details, ok := stat.Sys().(*Details); ok && details != nil {
		return *details, nil
	}
	member, ok := stat.(*tape.Member)
	if !ok {
		return Details{}, nil
	}
	h, err := member.Header()
	attrs := cards.Attrs{
		Format: 'U', Binary: h.Binary, CodePage: h.CodePage,
		MSHP: h.MSHP, Bypassed: h.Bypassed, Data: h.SYSIPT, EOD: h.EOD,
		Version: int(h.Version), Modification: int(h.Modification),
	}
	if letter, ok := map[tape.Format]byte{tape.Fixed: 'F', tape.Variable: 'V'}[h.Format]; ok {
		attrs.Format, attrs.Length = letter, int(min(h.RecordLength, cards.MaxLine))
	}
	return Details{Attrs: attrs, Created: h.Created, Lock: h.LockID, TapeEntry: h.Entry}, err
}

// details returns those of a node whose content, if it has one, is measured.
func (f *mvsFS) details(n *node) *Details {
	if n.set == nil {
		return nil
	}
	o := &Origin{Format: n.set.Format, CodePage: f.page.Number()}
	d := &Details{Origin: o, Sequential: n.entry == nil && n.list == nil, Message: n.set.Message}
	if n.entry != nil {
		o.Alias, o.Pointers, o.UserData = n.entry.Alias, n.entry.Pointers, n.entry.UserData
	} else if len(n.set.Name) > 0 {
		o.DataSet = dataset.FileName(n.set.Name)
	}
	if s, ok := o.Statistics(); ok {
		d.Created = f.localTime(s.Created, time.Time{})
	}
	if c := n.content; c != nil {
		d.Attrs, d.Packed, o.Sum = c.attrs, c.packed, c.sum()
	}
	return d
}
