//go:build linux

package fusefs

import (
	"errors"
	"io/fs"
	"iter"
	"sync"
	"syscall"

	"bazil.org/fuse"
	"github.com/librfs/librfs/fusefs/internal/kernel"
)

// listing reads a directory for one handle.
type listing interface {
	// dots returns the inode numbers of the directory and of its parent.
	dots() (self, parent uint64)

	// after yields the entries that follow the given name, which may have been removed
	// since; or with "" all. An error comes last.
	after(name string) iter.Seq2[fuse.Dirent, error]

	close() error
}

// The offsets that follow "." and "..". Those of names go on from there.
const (
	afterDot    = 1
	afterDotDot = 2
)

// dirHandle is an open directory. An offset stands for the name that was listed just
// before it, so it stays right whatever is added or removed.
type dirHandle struct {
	node node

	mu       sync.Mutex
	listing  listing
	listed   listedNames
	lookedUp int // names that it has looked up unasked
}

// listedNames is the names that a handle has given offsets, in the order of those.
type listedNames struct {
	text []byte
	ends []int
}

func (l *listedNames) at(offset int64) (name []byte, ok bool) {
	i := offset - afterDotDot - 1
	switch {
	case i < 0 || i >= int64(len(l.ends)):
		return nil, false
	case i == 0:
		return l.text[:l.ends[0]], true
	}
	return l.text[l.ends[i-1]:l.ends[i]], true
}

// offsetOf returns the offset of a name that follows the one at previous.
func (l *listedNames) offsetOf(name string, previous int64) int64 {
	if known, _ := l.at(previous + 1); string(known) == name {
		return previous + 1
	}
	l.text = append(l.text, name...)
	l.ends = append(l.ends, len(l.text))
	return afterDotDot + int64(len(l.ends))
}

func (*dirHandle) ReadAt([]byte, int64) (int, error) { return 0, syscall.EISDIR }

func (h *dirHandle) release() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.listing == nil {
		return nil
	}
	return h.listing.close()
}

// rewind starts a new pass, which sees the directory as it is now.
func (h *dirHandle) rewind() error {
	// A handle that is rewound again and again must not grow without end. POSIX lets
	// a rewind end the use of earlier offsets.
	const keptNames = 1 << 18
	listing, err := h.node.list()
	if err != nil {
		return err
	}
	if h.listing != nil {
		err = h.listing.close()
	}
	h.listing = listing
	if len(h.listed.ends) > keptNames {
		h.listed = listedNames{}
	}
	return err
}

func (s *Server) list(r *kernel.ListRequest) error {
	return s.readDir(&r.Header, s.handles.get(r.Handle), r.Offset, r.Size, true)
}

// readDir answers with at most size bytes of entries. If plus is set each has room for the
// result of a look-up.
func (s *Server) readDir(r *fuse.Header, h handle, offset int64, size int, plus bool) error {
	dir, ok := h.(*dirHandle)
	if !ok {
		return syscall.ESTALE
	}
	buffer := readBuffers.Get().(*readBuffer)
	defer readBuffers.Put(buffer)
	entries, err := dir.fill(buffer[kernel.HeaderSize:][:0:min(size, maxTransfer)], offset, plus)
	if err == nil {
		s.conn.RespondData(r, buffer[:kernel.HeaderSize+len(entries)])
	}
	return err
}

// lookAhead looks up a name that is being listed, which spares the request that would
// follow. It returns the zero entry to leave that to the kernel.
func (h *dirHandle) lookAhead(name string) fuse.LookupResponse {
	// Each costs the kernel an inode, which a mere listing of a huge directory must not.
	const most = 1 << 14
	dir, ok := h.node.(member)
	if !ok || reserved(name) || h.lookedUp >= most {
		return fuse.LookupResponse{}
	}
	h.lookedUp++
	dir.s.asked.add(dir.node(), name)
	entry, _ := dir.lookup(name) // If it fails, so will the kernel's own, which says why.
	return entry
}

// fill appends entries from offset on to reply, as far as its capacity goes.
func (h *dirHandle) fill(reply []byte, offset int64, plus bool) ([]byte, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.listing == nil || offset == 0 {
		if err := h.rewind(); err != nil {
			return nil, err
		}
	}
	// add reports whether the entry fits.
	add := func(entry fuse.Dirent, offset int64) bool {
		size := direntSize(entry.Name)
		if plus {
			size += kernel.EntrySize
		}
		if len(reply)+size > cap(reply) {
			return false
		}
		if plus {
			var found fuse.LookupResponse
			if entry.Name != "." && entry.Name != ".." {
				found = h.lookAhead(entry.Name)
			}
			reply = kernel.AppendEntry(reply, &found)
		}
		reply = kernel.AppendName(reply, entry, offset)
		return true
	}
	self, parent := h.listing.dots()
	if offset < afterDot {
		add(fuse.Dirent{Inode: self, Type: fuse.DT_Dir, Name: "."}, afterDot)
	}
	if offset < afterDotDot {
		add(fuse.Dirent{Inode: parent, Type: fuse.DT_Dir, Name: ".."}, afterDotDot)
	}
	// An offset from another handle is taken as a count, which is right if nothing changed.
	previous, wanted := max(offset, afterDotDot), int64(0)
	name, known := h.listed.at(previous)
	if !known {
		previous, wanted = afterDotDot, previous-afterDotDot
	}
	for entry, err := range h.listing.after(string(name)) {
		if err != nil {
			if len(reply) > 0 || errors.Is(err, fs.ErrNotExist) {
				break // A removed directory is empty; any other error comes again.
			}
			return nil, err
		}
		previous = h.listed.offsetOf(entry.Name, previous)
		if wanted > 0 {
			wanted--
		} else if !add(entry, previous) {
			break
		}
	}
	return reply, nil
}

func direntSize(name string) int {
	const fixed, alignment = 24, 8
	return fixed + (len(name)+alignment-1)/alignment*alignment
}

func direntType(mode fs.FileMode) fuse.DirentType {
	switch mode.Type() {
	case 0:
		return fuse.DT_File
	case fs.ModeDir:
		return fuse.DT_Dir
	case fs.ModeSymlink:
		return fuse.DT_Link
	}
	return fuse.DT_Unknown
}
