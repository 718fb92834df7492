package replica

import (
	"bytes"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// Whatever is accepted must be safe to slice, and to make the name of a part from.
func FuzzEntries(f *testing.F) {
	records := []record{{core.Mark{Commit: 2}, 3}}
	for _, e := range []*entry{
		{Format: format, Seq: 1, Kind: claimEntry},
		{Format: format, Seq: 1, Kind: commitsEntry, Records: records, body: []byte("abc")},
		{Format: format, Seq: 1, Kind: imageEntry, Records: records, Upload: "000000000001-" + strings.Repeat("A", 26)},
	} {
		data, err := e.encode()
		if _, decodeErr := decodeEntry(bucket.Location{}, "", 1, data); err != nil || decodeErr != nil {
			f.Fatal(err, decodeErr)
		}
		f.Add(append(le.AppendUint32(nil, uint32(len(data))), data...))
	}
	encoder, _ := zstd.NewWriter(nil)
	f.Fuzz(func(t *testing.T, plain []byte) {
		entries, _ := decodeMerged(bucket.Location{}, object{first: 1, last: 1}, encoder.EncodeAll(plain, nil))
		for _, e := range entries {
			if e.Upload == "" && len(e.Records) > 0 && e.size() != int64(len(e.body)) ||
				e.Upload != "" && !objectName.MatchString(partName(e.Upload, 0)) {
				t.Fatalf("%+v", e)
			}
		}
		if n, size, ok := readNote(bytes.NewReader(plain)); ok && (n.at+n.bytes != size || size > int64(len(plain))) {
			t.Fatalf("%+v", n)
		}
	})
}
