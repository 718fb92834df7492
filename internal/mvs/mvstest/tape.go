package mvstest

import (
	"bytes"
	"fmt"

	"github.com/librfs/librfs/internal/aws"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/mvs/dataset"
)

// TapeBlocks returns the blocks of a tape that has data sets. A nil block is a tapemark.
func TapeBlocks(labelled bool, sets ...DataSet) (tape [][]byte) {
	label := func(format string, args ...any) {
		tape = append(tape, codepage.Pad(dataset.EBCDIC(fmt.Sprintf(format, args...)), 80))
	}
	if labelled {
		label("VOL1TEST01")
	}
	for i, d := range sets {
		f, blocks := d.Format, Blocks(d.Format, d.Records)
		if d.Members != nil {
			f = dataset.Format{RECFM: dataset.Variable | dataset.Spanned, LRECL: 416, BLKSIZE: 300}
			blocks = Spanned(d.Unload(), f.BLKSIZE)
		}
		labels := func(kind string, count int) {
			if !labelled {
				return
			}
			recfm := f.RECFM.String() + " "
			label("%s1%-17sTEST010001%04d      021063 000000%06d", kind, d.Name[max(0, len(d.Name)-17):], i+1, count)
			label("%s2%c%05d%05d%23s%c", kind, recfm[0], f.BLKSIZE, f.LRECL, "", recfm[1])
			tape = append(tape, nil)
		}
		labels("HDR", 0)
		tape = append(append(tape, blocks...), nil)
		labels("EOF", len(blocks))
	}
	return append(tape, nil)
}

// AWS returns the file of a tape. A nil block is a tapemark.
func AWS(blocks [][]byte) []byte {
	var file bytes.Buffer
	w := aws.NewWriter(&file)
	for _, block := range blocks {
		if block == nil {
			w.Mark()
		} else {
			w.Block(block)
		}
	}
	must(w.Flush())
	return file.Bytes()
}

// Tape returns the AWS file of a labelled tape.
func Tape(sets ...DataSet) []byte { return AWS(TapeBlocks(true, sets...)) }
