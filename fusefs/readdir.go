//go:build linux

package fusefs

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"sync"
	"syscall"

	"bazil.org/fuse"
)

// listBatch is how many entries a listing fetches at once.
const listBatch = 256

// listing is one pass over a directory.
type listing interface {
	// next returns some more entries, or none at the end.
	next() ([]fuse.Dirent, error)
	close() error
}

func dots(self, parent uint64) []fuse.Dirent {
	return []fuse.Dirent{{Inode: self, Type: fuse.DT_Dir, Name: "."}, {Inode: parent, Type: fuse.DT_Dir, Name: ".."}}
}

type fixedListing struct{ entries []fuse.Dirent }

func (l *fixedListing) next() (entries []fuse.Dirent, err error) {
	entries, l.entries = l.entries, nil
	return entries, nil
}

func (*fixedListing) close() error { return nil }

// dirHandle is an open directory. An offset counts entries. The handle keeps
// those of its last reply, since the kernel may ask for any of them again; to go
// further back it starts a new pass.
type dirHandle struct {
	node node

	mu      sync.Mutex
	listing listing
	first   int64 // the offset of entries[0]
	entries []fuse.Dirent
}

func (*dirHandle) ReadAt([]byte, int64) (int, error) { return 0, syscall.EISDIR }

func (h *dirHandle) release() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.endPass()
}

func (h *dirHandle) endPass() error {
	if h.listing == nil {
		return nil
	}
	defer func() { h.listing = nil }()
	return h.listing.close()
}

// fill appends entries from offset on to reply, as far as its capacity goes.
func (h *dirHandle) fill(reply []byte, offset int64) ([]byte, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.listing == nil || offset == 0 || offset < h.first {
		if err := h.endPass(); err != nil {
			return nil, err
		}
		listing, err := h.node.list()
		if err != nil {
			return nil, err
		}
		h.listing, h.first, h.entries = listing, 0, nil
	}
	for next := offset; ; {
		skip := min(offset-h.first, int64(len(h.entries)))
		h.first, h.entries = h.first+skip, h.entries[skip:]
		if next >= h.first+int64(len(h.entries)) {
			more, err := h.listing.next()
			h.entries = append(h.entries, more...)
			if len(more) > 0 {
				continue
			} else if len(reply) > 0 || errors.Is(err, fs.ErrNotExist) {
				err = nil // A removed directory is empty; any other error comes again.
			}
			return reply, err
		}
		entry := h.entries[next-h.first]
		const direntSize, atOffset = 24, 8
		if len(reply)+direntSize+(len(entry.Name)+7)&^7 > cap(reply) {
			return reply, nil
		}
		start := len(reply)
		reply = fuse.AppendDirent(reply, entry)
		next++
		binary.NativeEndian.PutUint64(reply[start+atOffset:], uint64(next))
	}
}
