package replica

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// format is the version of the objects in a bucket and of the files in a store.
const format = 1

// The folders under a replica's prefix.
const (
	logFolder    = "log/"
	imageFolder  = "images/"
	mergedFolder = "merged/"
	partFolder   = "parts/"
)

func logName(seq int64) string   { return fmt.Sprintf("%s%012d", logFolder, seq) }
func imageName(seq int64) string { return fmt.Sprintf("%s%012d", imageFolder, seq) }
func mergedName(first, last int64) string {
	return fmt.Sprintf("%s%012d-%012d", mergedFolder, first, last)
}

type kind string

const (
	claimEntry   kind = "claim" // a writer begins
	endEntry     kind = "end"   // it gives up the role
	commitsEntry kind = "commits"
	imageEntry   kind = "image"
)

// entry is one step of the log. It is stored as a line of JSON, and then its body.
type entry struct {
	Format  int    `json:"format"`
	Seq     int64  `json:"seq"`
	Kind    kind   `json:"kind"`
	Library string `json:"library"` // its UUID
	Writer  string `json:"writer"`  // random, and new with each claim
	Host    string `json:"host"`

	// After is the commit that the first record goes on from.
	After core.Mark `json:"after,omitzero"`

	// Since is when an image became the state of the replica. That is later than its commit
	// if a take-over went back in time.
	Since time.Time `json:"since,omitzero"`

	// Records lie in the body, back to back, unless there is one and it is in parts. An
	// image counts as one record.
	Records []record `json:"records,omitempty"`
	Upload  string   `json:"upload,omitempty"` // the folder of the parts

	body []byte
}

// record is a commit, with the blocks that came into use since the record before.
type record struct {
	core.Mark
	Bytes int64 `json:"bytes"`
}

var uploadName = regexp.MustCompile(`^[0-9]{12}-[A-Z2-7]{26}$`)

// last returns the commit that e leads to, or the zero Mark if it has none.
func (e *entry) last() core.Mark {
	if len(e.Records) == 0 {
		return core.Mark{}
	}
	return e.Records[len(e.Records)-1].Mark
}

// size returns the bytes of all the records.
func (e *entry) size() (n int64) {
	for _, r := range e.Records {
		n += r.Bytes
	}
	return n
}

func (e *entry) encode() ([]byte, error) {
	line, err := json.Marshal(e)
	data := make([]byte, 0, len(line)+1+len(e.body)+bucket.Overhead)
	return append(append(append(data, line...), '\n'), e.body...), err
}

// decodeEntry reads the entry seq, which was found in the object name.
func decodeEntry(at bucket.Location, name string, seq int64, data []byte) (*entry, error) {
	line, body, _ := bytes.Cut(data, []byte("\n"))
	e := &entry{body: body}
	err := json.Unmarshal(line, e)
	switch {
	case e.Format > format:
		return nil, fmt.Errorf("%s has format %d, and %w", at.URL(name), e.Format, core.ErrFormat)
	case err != nil || e.Seq != seq || !e.wellFormed():
		return nil, at.Damaged(name, "it is malformed")
	}
	return e, nil
}

func (e *entry) wellFormed() bool {
	previous, most := e.After.Commit, int64(len(e.body))
	if e.Upload != "" {
		most = 2 * core.MaxSize
	}
	for _, r := range e.Records {
		if r.Commit <= previous || r.Bytes <= 0 || r.Bytes > most {
			return false
		}
		previous = r.Commit
	}
	switch {
	case e.Format != format:
		return false
	case e.Kind == claimEntry || e.Kind == endEntry:
		return len(e.Records) == 0 && e.Upload == ""
	case e.Upload != "":
		return (e.Kind == imageEntry || e.Kind == commitsEntry) && len(e.Records) == 1 &&
			uploadName.MatchString(e.Upload)
	}
	return e.Kind == commitsEntry && len(e.Records) > 0 && e.size() == int64(len(e.body))
}

func getEntry(ctx context.Context, b *bucket.Bucket, name string, seq int64) (*entry, error) {
	data, err := b.Get(ctx, name)
	if err != nil {
		return nil, err
	}
	return decodeEntry(b.Location, name, seq, data)
}

// getImage returns the image of the library as it was after the entry seq.
func getImage(ctx context.Context, b *bucket.Bucket, seq int64) (*entry, error) {
	e, err := getEntry(ctx, b, imageName(seq), seq)
	if err == nil && e.Kind != imageEntry {
		return nil, b.Damaged(imageName(seq), "it is no image")
	}
	return e, err
}

// putImage makes an image, whose parts are all stored, one that readers start from.
func putImage(ctx context.Context, b *bucket.Bucket, e *entry) error {
	data, err := e.encode()
	if err != nil {
		return err
	}
	return b.Put(ctx, imageName(e.Seq), data)
}

func libraryID(lib *core.Library) string { return fmt.Sprintf("%x", lib.UUID()) }

func describe(m core.Mark) string {
	return fmt.Sprintf("commit %d of %s", m.Commit, m.Time.Format(time.RFC3339))
}
