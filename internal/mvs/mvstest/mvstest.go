// Package mvstest makes XMIT files, tapes and disk images for tests, and says what
// was read from them.
package mvstest

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/pds"
	"github.com/librfs/librfs/internal/mvs/unload"
	"github.com/librfs/librfs/internal/mvs/xmit"
)

// Formats whose blocks are small, so that a few records take several.
var (
	FB = dataset.Format{RECFM: dataset.Fixed | dataset.Blocked, LRECL: 80, BLKSIZE: 400}
	VB = dataset.Format{RECFM: dataset.Variable | dataset.Blocked, LRECL: 255, BLKSIZE: 400}
	U  = dataset.Format{RECFM: dataset.Undefined, BLKSIZE: 400}
)

// Sent is the time at which an XMIT file of this package was sent.
var Sent = time.Date(2021, time.March, 4, 5, 6, 7, 0, time.UTC)

// A DataSet is a library if it has Members, and else sequential.
type DataSet struct {
	Name    string
	Format  dataset.Format
	Members []Member
	Records []string // in EBCDIC, as are those of a Member
}

// A Member is one of a library.
type Member struct {
	Name     string
	Aliases  []string
	UserData []byte
	Records  []string
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// Name returns text as the name of a member.
func Name(text string) pds.Name { return pds.Name(codepage.Pad(dataset.EBCDIC(text), len(pds.Name{}))) }

// Lines returns lines of text as records of format f.
func Lines(f dataset.Format, lines ...string) (records []string) {
	for _, line := range lines {
		record := dataset.EBCDIC(line)
		if f.RECFM.Kind() == dataset.Fixed {
			record = codepage.Pad(record, f.LRECL)
		}
		records = append(records, string(record))
	}
	return records
}

// Text returns so many lines, which differ from each other and from those of another name.
func Text(name string, lines int) (text []string) {
	for i := range lines {
		text = append(text, fmt.Sprintf("%s LINE %d %s.", name, i, strings.Repeat("*", i%40)))
	}
	return text
}

// Library returns a library of text whose members, M0, M1 and so on, have so many lines.
func Library(name string, f dataset.Format, lines ...int) DataSet {
	d := DataSet{Name: name, Format: f, Members: []Member{}}
	for i, n := range lines {
		member := fmt.Sprint("M", i)
		d.Members = append(d.Members, Member{Name: member, Records: Lines(f, Text(member, n)...)})
	}
	return d
}

// Sequential returns a data set of so many lines.
func Sequential(name string, f dataset.Format, lines int) DataSet {
	return DataSet{Name: name, Format: f, Records: Lines(f, Text(name, lines)...)}
}

// Blocks gathers records into the blocks of format f.
func Blocks(f dataset.Format, records []string) (blocks [][]byte) {
	blocker := unload.Blocker{Format: f, Emit: func(block []byte) error {
		blocks = append(blocks, bytes.Clone(block))
		return nil
	}}
	for _, record := range records {
		must(blocker.Add([]byte(record)))
	}
	must(blocker.Flush())
	return blocks
}

func (m Member) entries() []pds.Entry {
	entries := []pds.Entry{{Name: Name(m.Name), UserData: m.UserData}}
	for _, alias := range m.Aliases {
		entries = append(entries, pds.Entry{Name: Name(alias), Alias: true})
	}
	return entries
}

func (d DataSet) plan() *unload.Plan {
	var inputs []unload.Input
	for _, m := range d.Members {
		blocks := Blocks(d.Format, m.Records)
		in := unload.Input{Entries: m.entries(), Blocks: func(emit func([]byte) error) error {
			for _, block := range blocks {
				must(emit(block))
			}
			return nil
		}}
		for _, block := range blocks {
			in.Sizes = append(in.Sizes, len(block))
		}
		inputs = append(inputs, in)
	}
	plan, err := unload.NewPlan(d.Format, inputs)
	must(err)
	return plan
}

// Unload returns the records that IEBCOPY makes of a library.
func (d DataSet) Unload() (records [][]byte) {
	must(d.plan().Write(func(record []byte) error {
		records = append(records, bytes.Clone(record))
		return nil
	}))
	return records
}

// XMIT returns the file that sends a library.
func (d DataSet) XMIT() []byte {
	var file bytes.Buffer
	must(xmit.Write(&file, d.Name, d.plan(), Sent))
	return file.Bytes()
}

// Stream returns records as a stream. A nil record stands for a fault.
func Stream(records [][]byte, fault error) dataset.Stream {
	return func(from int64) iter.Seq2[dataset.Record, error] {
		return func(yield func(dataset.Record, error) bool) {
			for i := max(from, 1); i <= int64(len(records)); i++ {
				var err error
				if records[i-1] == nil {
					err = fault
				}
				if !yield(dataset.Record{Data: records[i-1], Resume: i}, err) {
					return
				}
			}
		}
	}
}

// Spanned cuts records into the segments of blocks that have at most size bytes.
func Spanned(records [][]byte, size int) (blocks [][]byte) {
	const notLast, notFirst = 1, 2
	for _, record := range records {
		parts := slices.Collect(slices.Chunk(record, size-2*dataset.WordSize))
		for i, part := range parts {
			block := dataset.AppendWord(dataset.AppendWord(nil, dataset.WordSize+len(part)), len(part))
			if i > 0 {
				block[dataset.WordSize+2] |= notFirst
			}
			if i < len(parts)-1 {
				block[dataset.WordSize+2] |= notLast
			}
			blocks = append(blocks, append(block, part...))
		}
	}
	return blocks
}
