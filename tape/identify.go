package tape

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"regexp"
	"strings"

	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/tape/internal/layout"
)

func noBackup(appearance string) error {
	return fmt.Errorf("%w: it appears to be %s", ErrNoBackup, appearance)
}

// signatures identify a file, or a tape by its first block.
var signatures = []struct {
	offset      int
	magic, what string
}{
	{0, "BZh", "a bzip2 file; unpack it first"},
	{0, "\xfd7zXZ\x00", "an xz file; unpack it first"},
	{0, "\x28\xb5\x2f\xfd", "a zstd file; unpack it first"},
	{0, "7z\xbc\xaf\x27\x1c", "a 7-Zip archive; unpack it first"},
	{0, "Rar!", "a RAR archive; unpack it first"},
	{0, "PK\x03\x04", "a zip file; unpack it first"},
	{0, "PK\x05\x06", "an empty zip file"},
	{0, "\x1f\x8b", "a gzip file; unpack it first"},
	{257, "ustar", "a tar archive"},
	{0, "CKD_", "a Hercules disk image"},
	{0, "FBA_", "a Hercules disk image"},
	{2, "\xc9\xd5\xd4\xd9\xf0\xf1", "a TSO XMIT file"},       // INMR01
	{0, "\x02\xc3\xd4\xe2", "a VM/CMS TAPE DUMP"},            // CMS
	{0, "\x5c\x40\x5b\x5b\x40", "a VSE/POWER job in EBCDIC"}, // * $$
	{0, "\x61\x61", "a job in EBCDIC"},                       // //
	{8, "\xc2\xc6\xc9\xc4", "a backup that was copied without its block boundaries; copy the tape to an AWS file"},
}

func signature(head []byte) string {
	for _, s := range signatures {
		if len(head) > s.offset && bytes.HasPrefix(head[s.offset:], []byte(s.magic)) {
			return s.what
		}
	}
	return ""
}

var fakeTapeHeader = regexp.MustCompile(`^0000[0-9A-F]{8}`)

// describeFile says what a file that is not AWS or HET appears to be.
func describeFile(head []byte) string {
	switch what := signature(head); {
	case len(head) == 0:
		return "an empty file"
	case what != "":
		return what
	case fakeTapeHeader.Match(head):
		return "a FakeTape image; convert it to AWS"
	case isSIMH(head):
		return "a SIMH tape image; convert it to AWS"
	case !bytes.ContainsFunc(head, func(r rune) bool { return r < '\t' }):
		return "text"
	}
	return fmt.Sprintf("data that starts % X", head[:min(8, len(head))])
}

// isSIMH looks for a first block that has its length both before and after it.
func isSIMH(head []byte) bool {
	head = bytes.TrimPrefix(head, make([]byte, 4)) // a tapemark
	if len(head) < 4 {
		return false
	}
	end := 4 + (int64(binary.LittleEndian.Uint32(head))+1)&^1
	return end > 4 && end < int64(len(head)) && bytes.HasPrefix(head[end:], head[:4])
}

// An appearance is what the blocks outside any backup tell of a tape.
type appearance struct {
	volume, file layout.Label
	first        []byte // the first block that is no label
}

func (a *appearance) note(block []byte) {
	switch label := layout.Label(block); {
	case a.first != nil:
	case label.Is("VOL1"):
		a.volume = bytes.Clone(block)
	case label.Is("HDR1"):
		a.file = bytes.Clone(block)
	case !label.Is("HDR2"):
		a.first = bytes.Clone(block)
	}
}

func (a *appearance) String() string {
	text := "an unlabelled tape"
	if a.volume != nil {
		text = "a labelled tape, volume " + a.volume.Serial()
	}
	if a.first == nil {
		return printable.String(text + ", that is blank")
	}
	if a.file != nil {
		text += ", first file " + a.file.FileID()
		if system := a.file.System(); strings.Contains(system, "OS/") {
			text += ", written by MVS (" + system + ")"
		} else if system != "" {
			text += ", written by " + system
		}
	}
	if what := signature(a.first); what != "" {
		return printable.String(text + ", that holds " + what)
	}
	return printable.String(fmt.Sprintf("%s, whose first data block has %d bytes", text, len(a.first)))
}
