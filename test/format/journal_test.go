package format

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// Commit describes a commit of a journal, for both readers.
func Commit[T int64 | uint32](number int64, at time.Time, users []T, merged bool, omitted int64, changes []string) string {
	return fmt.Sprintf("commit=%d time=%s users=%d merged=%t omitted=%d changes=%q\n", number, stamp(at), users, merged, omitted, changes)
}

type summary struct {
	*header
	omitted int64
	changes []string
}

type record struct {
	commits []summary
	blocks  map[int64][]byte
	end     []byte
}

func (h *header) follows(other *header) bool {
	return bytes.Equal(h.uuid, other.uuid) && h.commit == other.commit+1 && h.before.Equal(other.time)
}

// records returns the whole records of an image or segment.
func records(file fields, mark string) (all []record) {
	require(string(file.take(8)) == mark && le.Uint32(file.take(4)) == 1, "not %q with frames of format 1", mark)
	r, summed := record{blocks: map[int64][]byte{}}, []byte(nil)
	for len(file) >= 12 && len(file) >= 12+int(le.Uint32(file[4:])) {
		start := file.take(12)
		payload := fields(file.take(int64(le.Uint32(start[4:]))))
		summed = append(append(summed, start[:8]...), payload...)
		require(Checksum(summed) == le.Uint32(start[8:]), "a frame fails its checksum")
		switch string(start[:4]) {
		case "LBJS":
			r.end = payload.take(512)
			s := summary{header: readHeader(r.end), omitted: payload.num()}
			for len(payload) > 0 {
				s.changes = append(s.changes, fmt.Sprintf("%s %s", payload.take(1), payload.text()))
			}
			require(len(r.blocks) == 0 && (r.commits == nil || s.follows(r.commits[len(r.commits)-1].header)), "commit %d is out of place", s.commit)
			r.commits = append(r.commits, s)
		case "LBJB":
			for block := payload.num(); len(payload) > 0; block++ {
				r.blocks[block] = payload.take(1024)
			}
		default:
			require(string(start[:4]) == "LBJE" && bytes.Equal(payload, r.end), "a record ends badly")
			all, r, summed = append(all, r), record{blocks: map[int64][]byte{}}, nil
		}
	}
	return all
}

// Recover returns the library file that an image and the files of a journal give,
// and a line for each commit in the journal.
func Recover(image []byte, journal map[string][]byte) (file []byte, commits string) {
	var at *header
	apply := func(r record) {
		for block, data := range r.blocks {
			file = append(file, make([]byte, max(0, int(block+1)*1024-len(file)))...)
			copy(file[block*1024:], data)
		}
		for i := range 4 {
			copy(file[i*4096:], r.end)
		}
		at = r.commits[len(r.commits)-1].header
	}
	whole := records(image, "\x89LIBRFSI")
	require(len(whole) == 1 && len(whole[0].commits) == 1, "an image is one commit")
	apply(whole[0])
	for _, name := range slices.Sorted(maps.Keys(journal)) {
		if name == "library" {
			require(string(journal[name]) == fmt.Sprintf("%x\n", at.uuid), "another library's journal")
			continue
		}
		all := records(journal[name], "\x89LIBRFSJ")
		for _, r := range all {
			if slices.ContainsFunc(r.commits, func(s summary) bool { return s.follows(at) }) {
				apply(r)
			}
			for i, s := range r.commits {
				commits += Commit(s.commit, s.time, s.users, i < len(r.commits)-1, s.omitted, s.changes)
			}
		}
		want := fmt.Sprintf("%012d.open", all[0].commits[0].commit)
		if !strings.HasSuffix(name, ".open") {
			want = fmt.Sprintf("%012d-%012d.journal", all[0].commits[0].commit, readHeader(all[len(all)-1].end).commit)
		}
		require(name == want, "%s should be called %s", name, want)
	}
	return file, commits
}
