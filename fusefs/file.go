//go:build linux

package fusefs

import (
	"io"
	"sync"
	"syscall"

	"bazil.org/fuse"
	"golang.org/x/sys/unix"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/fusefs/internal/kernel"
)

const (
	// maxTransfer is the most bytes in one read or write.
	maxTransfer = 128 << 10

	// openNoFlush is the kernel's FOPEN_NOFLUSH. Those before 5.16 ignore it.
	openNoFlush fuse.OpenResponseFlags = 1 << 5
)

type readBuffer [kernel.HeaderSize + maxTransfer]byte

var readBuffers = sync.Pool{New: func() any { return new(readBuffer) }}

// opener is who opens a file, and how.
type opener struct {
	uid    uint32
	thread uint32
	write  bool
	mayMap bool // it could be mapped for writing, which needs O_RDWR
	made   bool // by this very request
}

func openerOf(r *fuse.Header, flags fuse.OpenFlags) opener {
	return opener{uid: r.Uid, thread: r.Pid, write: !flags.IsReadOnly(), mayMap: flags.IsReadWrite()}
}

func (s *Server) open(r *fuse.OpenRequest) error {
	n, err := s.node(r.Node)
	if err != nil {
		return err
	}
	answer := fuse.OpenResponse{}
	if r.Dir {
		answer.Handle, _ = s.handles.add(&dirHandle{node: n})
	} else if answer, err = s.openFile(n, openerOf(&r.Header, r.Flags)); err != nil {
		return err
	}
	r.Respond(&answer)
	return nil
}

func (s *Server) openFile(n node, by opener) (fuse.OpenResponse, error) {
	h, err := n.open(by)
	if err != nil {
		return fuse.OpenResponse{}, err
	}
	answer := fuse.OpenResponse{Handle: s.addAndFill(h), Flags: fuse.OpenKeepCache}
	if m, ok := n.(member); ok && s.handles.hasLostPages(m.node()) {
		s.awaitReleases(m.opened)
		answer.Flags &^= fuse.OpenKeepCache
	}
	if m, ok := n.(member); ok && m.live.InFlux() {
		answer.Flags &^= fuse.OpenKeepCache
	}
	if !by.write {
		answer.Flags |= openNoFlush // A FLUSH would have no error to report to a reader.
	}
	return answer, nil
}

func (s *Server) read(r *fuse.ReadRequest) error {
	h := s.handles.get(r.Handle)
	if h == nil {
		return syscall.ESTALE
	}
	if r.Dir { // from a kernel that has no READDIRPLUS
		return s.readDir(&r.Header, h, r.Offset, r.Size, false)
	}
	buffer := readBuffers.Get().(*readBuffer)
	defer readBuffers.Put(buffer)
	reply := buffer[:]
	if r.Size > maxTransfer { // with pages larger than 4 KiB
		reply = make([]byte, kernel.HeaderSize+r.Size)
	}
	n, err := h.ReadAt(reply[kernel.HeaderSize:][:r.Size], r.Offset)
	// A short reply would be taken for the end of the file.
	if err != nil && err != io.EOF { //nolint:errorlint // Only a bare EOF is the end.
		return err
	}
	s.conn.RespondData(&r.Header, reply[:kernel.HeaderSize+n])
	return nil
}

func (s *Server) write(r *fuse.WriteRequest) (err error) {
	h, ok := s.handles.get(r.Handle).(*memberHandle)
	if !ok {
		return syscall.ESTALE
	}
	if r.Flags&fuse.WriteCache != 0 {
		h.latePages.Store(true)
		if err := h.WriteBack(r.Data, r.Offset); err != nil {
			h.lostPages.Store(true)
			return err
		}
		r.Respond(&fuse.WriteResponse{Size: len(r.Data)})
		return nil
	}
	if r.Flags&fuse.WriteKillSUIDGID != 0 {
		if err := h.member.dropPrivileges(&r.Header); err != nil {
			h.member.dropRefused(r.Offset, int64(len(r.Data)))
			return err
		}
	}
	h.flushed.Store(false)
	n, at := 0, r.Offset
	if r.FileFlags&fuse.OpenAppend != 0 {
		// The offset is the size that the kernel last heard of, which a backout can outdate.
		at, n, err = h.Append(r.Data)
	} else {
		n, err = h.WriteAt(r.Data, r.Offset)
	}
	if n < len(r.Data) {
		h.member.dropRefused(r.Offset+int64(n), int64(len(r.Data)-n))
	}
	if n == 0 && err != nil {
		return err
	}
	misplaced := at != r.Offset
	r.Respond(&fuse.WriteResponse{Size: n})
	// The kernel has put the bytes in the wrong pages. Dropping those has to follow the
	// reply, since one of them is locked until then.
	if misplaced {
		h.member.invalidate(core.Change{ID: h.member.id, Contents: true})
	}
	return nil
}

func (s *Server) fallocate(r *fuse.FAllocateRequest) (err error) {
	h, ok := s.handles.get(r.Handle).(*memberHandle)
	if !ok {
		return syscall.ESTALE
	}
	mode, extend := r.Mode&^unix.FALLOC_FL_KEEP_SIZE, r.Mode&unix.FALLOC_FL_KEEP_SIZE == 0
	if mode != 0 && mode != unix.FALLOC_FL_PUNCH_HOLE && mode != unix.FALLOC_FL_ZERO_RANGE {
		return syscall.EOPNOTSUPP
	}
	if r.Uid != 0 {
		err = h.member.dropPrivileges(&r.Header)
	}
	h.flushed.Store(false)
	off, n := int64(r.Offset), int64(r.Length)
	if err == nil && mode != unix.FALLOC_FL_PUNCH_HOLE {
		err = h.Reserve(off, n, extend)
	}
	if err == nil && mode != 0 {
		err = h.Zero(off, n)
	}
	if err == nil {
		r.Respond()
	}
	return err
}

// seek finds data and holes. A file of a view is all data.
func (s *Server) seek(r *kernel.SeekRequest) error {
	n, err := s.node(r.Node)
	if err != nil {
		return err
	}
	h, isMember := s.handles.get(r.Handle).(*memberHandle)
	if isMember {
		h.member.writeBack()
	}
	attr, err := n.attr()
	size, found := int64(attr.Size), r.Offset
	switch hole := r.Whence == unix.SEEK_HOLE; {
	case err != nil:
	case r.Offset < 0 || r.Offset >= size:
		err = syscall.ENXIO
	case !isMember && hole:
		found = size
	case hole:
		found, err = h.NextHole(r.Offset)
	case isMember:
		found, err = h.NextData(r.Offset)
	}
	if err != nil {
		return err
	} else if r.Whence == unix.SEEK_DATA && found >= size {
		return syscall.ENXIO
	}
	s.conn.RespondOffset(&r.Header, found)
	return nil
}
