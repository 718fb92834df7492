package xmit

import (
	"bufio"
	"bytes"
	"io"
	"time"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/unload"
)

// party is the node and the user that a file is from, and that it is for.
// RECEIVE INDATASET takes a file whoever it names.
const party = "LIBRFS"

// The low byte of keyRECFM.
const (
	inSegments   = 0x01
	withoutWords = 0x02
)

// Write writes an XMIT file that sends a library. Its name must pass
// [dataset.CheckName].
func Write(w io.Writer, name string, library *unload.Plan, now time.Time) error {
	out := writer{w: bufio.NewWriterSize(w, 128<<10)}
	for _, rec := range controlRecords(name, library, now) {
		if err := out.record(rec, flagControl); err != nil {
			return err
		}
	}
	if err := library.Write(func(rec []byte) error { return out.record(rec, 0) }); err != nil {
		return err
	}
	if err := out.record(newControl(endRecord), flagControl); err != nil {
		return err
	}
	if _, err := out.w.Write(codepage.Pad(nil, (cardSize-out.column)%cardSize)); err != nil {
		return err
	}
	return out.w.Flush()
}

func newControl(kind byte) []byte { return append([]byte(controlPrefix), kind) }

func controlRecords(name string, library *unload.Plan, now time.Time) [][]byte {
	header := appendNumber(newControl(headerRecord), keyLRECL, 1, cardSize)
	for _, key := range []uint16{keyFromNode, keyFromUser, keyToNode, keyToUser} {
		header = appendUnit(header, key, dataset.EBCDIC(party))
	}
	header = appendUnit(header, keyTime, dataset.EBCDIC(now.UTC().Format(timeLayout)))
	header = appendNumber(header, keyFiles, 1, 1)

	step := func(program string, dsorg int64, f dataset.Format, lowRECFM int64) []byte {
		rec := be.AppendUint32(newControl(fileRecord), 1)
		rec = appendUnit(rec, keyProgram, dataset.EBCDIC(program))
		rec = appendNumber(rec, keySize, 4, library.Size())
		rec = appendNumber(rec, keyDSORG, 2, dsorg)
		rec = appendNumber(rec, keyLRECL, 4, int64(f.LRECL))
		rec = appendNumber(rec, keyBLKSIZE, 4, int64(f.BLKSIZE))
		return appendNumber(rec, keyRECFM, 2, int64(f.RECFM)<<8|lowRECFM)
	}
	load := step("IEBCOPY", partitioned, library.Format, 0)
	load = appendNumber(load, keyDirectoryBlocks, 3, int64(library.DirectoryBlocks()))
	load = appendUnit(load, keyName, bytes.Split(dataset.EBCDIC(name), dataset.EBCDIC("."))...)

	data := appendNumber(newControl(dataRecord), keySize, 4, library.Size())
	data = appendNumber(data, keyDSORG, 2, sequential)
	data = appendNumber(data, keyLRECL, 2, cardSize)
	data = appendNumber(data, keyRECFM, 2, inSegments)
	return [][]byte{header, load, step("INMCOPY", sequential, library.Container(), withoutWords), data}
}

type writer struct {
	w      *bufio.Writer
	column int // in the last card
}

// record writes a record as segments that all have flags.
func (w *writer) record(data []byte, flags byte) error {
	for position := byte(flagFirst); ; position = 0 {
		n := min(len(data), maxSegment-segmentHeaderSize)
		if n == len(data) {
			position |= flagLast
		}
		segment := append(w.w.AvailableBuffer(), byte(segmentHeaderSize+n), flags|position)
		segment, data = append(segment, data[:n]...), data[n:]
		w.column = (w.column + len(segment)) % cardSize
		if _, err := w.w.Write(segment); err != nil || len(data) == 0 {
			return err
		}
	}
}
