package archive

import (
	"bytes"
	"fmt"
	"io"

	"github.com/librfs/librfs/internal/aws"
	"github.com/librfs/librfs/internal/mvs/ckd"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/xmit"
)

// headSize is enough of a file to tell what it is: two of the largest tape blocks.
const headSize = 2 * (aws.HeaderSize + aws.MaxBlock)

type format int

const (
	unknownFormat format = iota
	xmitFormat
	tapeFormat
	diskFormat
	gzipFormat
	zipFormat
)

// Sniff reports whether a file starts as an XMIT file, a tape or a disk image does.
// It does not look inside gzip or zip.
func Sniff(file io.ReaderAt) bool {
	head := make([]byte, headSize)
	n, _ := file.ReadAt(head, 0) // What cannot be read is no archive.
	format, _ := identify(head[:n])
	return format == xmitFormat || format == tapeFormat || format == diskFormat
}

// identify returns the format of a file that starts with head, or says what else
// the file appears to be.
func identify(head []byte) (format, error) {
	switch {
	case xmit.Sniff(head):
		return xmitFormat, nil
	case ckd.Sniff(head):
		return diskFormat, nil
	case isTape(head):
		return tapeFormat, nil
	case bytes.HasPrefix(head, []byte("\x1f\x8b")):
		return gzipFormat, nil
	case bytes.HasPrefix(head, []byte("PK\x03\x04")):
		return zipFormat, nil
	}
	if err := recoded(head); err != nil {
		return unknownFormat, err
	}
	return unknownFormat, unknown(appearance(head))
}

// isTape wants more than a first chunk header, which chance can bring about.
func isTape(head []byte) bool {
	if !aws.Sniff(head) {
		return false
	}
	starts := func(text string) bool { return bytes.HasPrefix(head[aws.HeaderSize:], []byte(text)) }
	labelled := starts(string(dataset.EBCDIC("VOL1")))
	packed := head[4]&0x03 != 0 && (starts("\x78") || starts("BZh")) // by zlib or bzip2
	return labelled || packed || aws.Linked(bytes.NewReader(head), 0, int64(len(head)))
}

func unknown(appearance string) error {
	return fmt.Errorf("%w: it appears to be %s", ErrUnknown, appearance)
}

// Other things that people have, by their first bytes.
var others = []struct{ start, what string }{
	{"BZh", "a bzip2 file; unpack it first"},
	{"\xfd7zXZ\x00", "an xz file; unpack it first"},
	{"7z\xbc\xaf", "a 7-Zip archive; unpack it first"},
	{"Rar!", "a RAR archive; unpack it first"},
	{"version https://git-lfs", "a Git LFS pointer; get the file itself with 'git lfs pull'"},
	{"<!DOCTYPE", "a web page; download the raw file"},
}

func appearance(head []byte) string {
	for _, other := range others {
		if bytes.HasPrefix(bytes.TrimLeft(head, "\r\n"), []byte(other.start)) {
			return other.what
		}
	}
	switch {
	case len(head) == 0:
		return "an empty file"
	case !bytes.ContainsFunc(head, func(r rune) bool { return r < '\t' }):
		return "text"
	}
	return fmt.Sprintf("data that starts % X", head[:min(8, len(head))])
}
