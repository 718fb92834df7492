//go:build linux

package fusefs

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"sync"
	"syscall"
	"time"

	"bazil.org/fuse"
	"github.com/rs/zerolog"

	"github.com/librfs/librfs/core"
)

const (
	// maxTransfer is the most bytes in one read or write.
	maxTransfer = 128 << 10

	// openNoFlush is the kernel's FOPEN_NOFLUSH. Those before 5.16 ignore it.
	openNoFlush fuse.OpenResponseFlags = 1 << 5
)

type readBuffer [replyHeader + maxTransfer]byte

var readBuffers = sync.Pool{New: func() any { return new(readBuffer) }}

// handle is an open file or directory.
type handle interface {
	io.ReaderAt
	release() error
}

type memberHandle struct {
	*core.Member
	member member
}

func (h *memberHandle) release() error { return h.member.live.Release(h.Member) }

type handles struct {
	mu   sync.Mutex
	open map[fuse.HandleID]handle
	last fuse.HandleID
}

func (t *handles) add(h handle) fuse.HandleID {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.open == nil {
		t.open = map[fuse.HandleID]handle{}
	}
	t.last++
	t.open[t.last] = h
	return t.last
}

func (t *handles) get(id fuse.HandleID) handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.open[id]
}

func (t *handles) take(id fuse.HandleID) handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	defer delete(t.open, id)
	return t.open[id]
}

func (t *handles) takeAll() []handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	defer clear(t.open)
	return slices.Collect(maps.Values(t.open))
}

func (s *Server) open(r *fuse.OpenRequest) error {
	n, err := s.node(r.Node)
	if err != nil {
		return err
	}
	answer := fuse.OpenResponse{}
	if r.Dir {
		answer.Handle = s.handles.add(&dirHandle{node: n})
	} else if answer, err = s.openFile(n, opener{uid: r.Uid, write: !r.Flags.IsReadOnly()}); err != nil {
		return err
	}
	r.Respond(&answer)
	return nil
}

func (s *Server) openFile(n node, by opener) (fuse.OpenResponse, error) {
	h, err := s.openAndFill(n, by)
	if err != nil {
		return fuse.OpenResponse{}, err
	}
	answer := fuse.OpenResponse{Handle: s.handles.add(h), Flags: fuse.OpenKeepCache}
	// A flush has nothing to tell a reader, and a new member has no old contents to
	// keep until it is finished.
	if !by.write || by.made {
		answer.Flags |= openNoFlush
	}
	return answer, nil
}

func (s *Server) read(r *fuse.ReadRequest) (err error) {
	h := s.handles.get(r.Handle)
	if h == nil {
		return syscall.EBADF
	}
	buffer := readBuffers.Get().(*readBuffer)
	defer readBuffers.Put(buffer)
	reply := buffer[:]
	if r.Size > maxTransfer { // with pages larger than 4 KiB
		reply = make([]byte, replyHeader+r.Size)
	}
	n, data := 0, reply[replyHeader:][:r.Size:r.Size]
	if dir, ok := h.(*dirHandle); ok {
		data, err = dir.fill(data[:0], r.Offset)
		n = len(data)
	} else {
		n, err = h.ReadAt(data, r.Offset)
	}
	// A short reply would be taken for the end of the file.
	if err != nil && err != io.EOF { //nolint:errorlint // Only a bare EOF is the end.
		return err
	}
	s.channel.respond(r, reply[:replyHeader+n])
	return nil
}

func (s *Server) write(r *fuse.WriteRequest) error {
	h, ok := s.handles.get(r.Handle).(*memberHandle)
	if !ok {
		return syscall.EBADF
	}
	if r.Flags&fuse.WriteKillSUIDGID != 0 {
		if err := h.member.dropPrivileges(r.Uid); err != nil {
			return err
		}
	}
	n, err := h.WriteAt(r.Data, r.Offset)
	if err != nil && (n == 0 || r.Flags&fuse.WriteCache != 0) {
		return err
	}
	r.Respond(&fuse.WriteResponse{Size: n})
	return nil
}

func (s *Server) flush(r *fuse.FlushRequest) error {
	if h, ok := s.handles.get(r.Handle).(*memberHandle); ok {
		if err := h.Flush(); err != nil {
			return err
		}
	}
	r.Respond()
	return nil
}

func (s *Server) fsync(r *fuse.FsyncRequest) (err error) {
	defer func(start time.Time) { s.loop.slowSyncs.Store(time.Since(start) > stallTime) }(time.Now())
	if h, ok := s.handles.get(r.Handle).(*memberHandle); ok {
		err = h.Sync()
	} else if m, notMember := s.member(r.Node); notMember == nil {
		err = m.lib.Sync()
	}
	if err == nil {
		r.Respond()
	}
	return err
}

func (s *Server) release(r *fuse.ReleaseRequest) error {
	if h := s.handles.take(r.Handle); h != nil {
		if err := h.release(); err != nil && !errors.Is(err, core.ErrStale) && !errors.Is(err, fs.ErrClosed) {
			s.errorAt(r.Node, fmt.Errorf("saving it after the close: %w", err))
		}
	}
	r.Respond()
	return nil
}

func (s *Server) errorAt(id fuse.NodeID, err error) { s.report(zerolog.ErrorLevel, id, err) }
