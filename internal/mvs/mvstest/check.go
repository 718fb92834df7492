package mvstest

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/librfs/librfs/internal/mvs/dataset"
)

// A Reader is the Read of one of the formats.
type Reader func(file io.ReaderAt, size int64) (*dataset.Volume, error)

// Contents are the records of each member and sequential data set, by its path.
// Variable ones are behind their words.
type Contents map[string]string

func appendRecord(dst []byte, f dataset.Format, record []byte) []byte {
	if f.RECFM.Kind() == dataset.Variable {
		dst = dataset.AppendWord(dst, len(record))
	}
	return append(dst, record...)
}

// ContentsOf returns what reading data sets must give.
func ContentsOf(sets ...DataSet) Contents {
	all := Contents{}
	for _, d := range sets {
		add := func(name string, records []string) {
			var data []byte
			for _, record := range records {
				data = appendRecord(data, d.Format, []byte(record))
			}
			all[path.Join(d.Name, name)] = string(data)
		}
		if d.Members == nil {
			add("", d.Records)
		}
		for _, m := range d.Members {
			for _, name := range append([]string{m.Name}, m.Aliases...) {
				add(name, m.Records)
			}
		}
	}
	return all
}

// A Result is all that was read. Lost has the reason for each path that is not in Whole.
type Result struct {
	Whole  Contents
	Lost   map[string]error
	Faults []error
}

// Read reads all of a file.
func (read Reader) Read(file []byte) Result {
	v, err := read(bytes.NewReader(file), int64(len(file)))
	if err != nil {
		return Result{Faults: []error{err}}
	}
	return ReadVolume(v)
}

// ReadVolume reads all of a volume.
func ReadVolume(v *dataset.Volume) Result {
	r := Result{Contents{}, map[string]error{}, v.Faults}
	for _, d := range v.DataSets {
		name := dataset.FileName(d.Name)
		if d.Library == nil {
			r.add(name, d.Format, d.Records, d.Err)
			continue
		}
		library := d.Library()
		r.Faults = append(r.Faults, library.Faults...)
		for _, m := range library.Members {
			if !m.Nameless {
				r.add(name+"/"+dataset.MemberFileName(m.Name), d.Format, m.Records, m.Err)
			}
		}
	}
	return r
}

func (r *Result) add(name string, f dataset.Format, records dataset.Stream, err error) {
	if err != nil {
		r.Lost[name] = err
		return
	}
	var data []byte
	for record, err := range records(0) {
		if err != nil {
			r.Lost[name] = err
			return
		}
		data = appendRecord(data, f, record.Data)
	}
	r.Whole[name] = string(data)
}

// Err returns every fault and loss.
func (r Result) Err() error {
	return errors.Join(slices.AppendSeq(slices.Clone(r.Faults), maps.Values(r.Lost))...)
}

// Want checks that r is exactly want, less the paths that must be lost.
func (r Result) Want(t testing.TB, want Contents, lost ...string) {
	t.Helper()
	if len(lost) == 0 && r.Err() != nil {
		t.Fatal(r.Err())
	}
	want = maps.Clone(want)
	for _, name := range lost {
		delete(want, name)
		if r.Lost[name] == nil {
			t.Errorf("%s is not named as lost", name)
		}
	}
	if !maps.Equal(r.Whole, want) {
		t.Fatalf("got %q, want %q, or their records differ; faults: %v",
			slices.Sorted(maps.Keys(r.Whole)), slices.Sorted(maps.Keys(want)), r.Err())
	}
}

// Says checks that one of the faults or losses has text in it.
func (r Result) Says(t testing.TB, text string) {
	t.Helper()
	if err := r.Err(); err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("want a fault with %q, got %v", text, err)
	}
}

// CheckCuts reads the file cut at every step bytes from start on. What is given must be
// right, must grow with the file, and must come with a fault unless it is everything.
func (read Reader) CheckCuts(t testing.TB, file []byte, want Contents, start, step int) {
	t.Helper()
	before := 0
	for size := start; size < len(file); size += step {
		r := read.Read(file[:size])
		for name, data := range r.Whole {
			if data != want[name] {
				t.Fatalf("cut at %d: %s has %d bytes, want %d", size, name, len(data), len(want[name]))
			}
		}
		if len(r.Whole) < before || len(r.Whole) < len(want) && r.Err() == nil {
			t.Fatalf("cut at %d: %d are whole, %d were before; faults: %v", size, len(r.Whole), before, r.Err())
		}
		before = len(r.Whole)
	}
	if before < len(want)-1 {
		t.Errorf("the last cut gave only %d of %d", before, len(want))
	}
}

// CheckResume checks that a stream which is taken up at any record gives the rest.
func CheckResume(t testing.TB, records dataset.Stream) {
	t.Helper()
	collect := func(from int64) (data []string, resumes []int64) {
		for record, err := range records(from) {
			if err != nil {
				break
			}
			data, resumes = append(data, string(record.Data)), append(resumes, record.Resume)
		}
		return data, resumes
	}
	all, resumes := collect(0)
	for i, resume := range resumes {
		if resume == 0 {
			continue
		}
		if rest, _ := collect(resume); !slices.Equal(rest, all[i:]) {
			t.Fatalf("from record %d of %d it gives %d records, or others", i, len(all), len(rest))
		}
	}
}

// Fuzz reads changed forms of the seeds. Each must give records or an error, and
// whatever is whole must read the same a second time.
func (read Reader) Fuzz(f *testing.F, seeds ...[]byte) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		v, err := read(bytes.NewReader(file), int64(len(file)))
		if err == nil && !maps.Equal(ReadVolume(v).Whole, ReadVolume(v).Whole) {
			t.Error("two readings differ")
		}
	})
}
