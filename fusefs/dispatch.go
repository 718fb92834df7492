//go:build linux

package fusefs

import (
	"syscall"

	"bazil.org/fuse"

	"github.com/librfs/librfs/fusefs/internal/kernel"
)

// answer responds to req, exactly once.
func (s *Server) answer(req fuse.Request) {
	if e := s.log.Debug(); e.Enabled() {
		e.Msg(req.String())
	}
	if trace := s.trace.Load(); trace != nil && *trace != nil {
		(*trace)(req.String())
	}
	if err := s.dispatch(req); err != nil {
		errno := s.errno(req, err)
		if errno == fuse.Errno(syscall.ESTALE) {
			s.noteStale(req.Hdr())
		}
		req.RespondError(errno)
	}
}

// dispatch responds to req, or returns the error to respond with.
func (s *Server) dispatch(req fuse.Request) error {
	switch r := req.(type) {
	case *fuse.LookupRequest:
		return s.lookup(r)
	case *fuse.ForgetRequest:
		s.forget(r.Node, r.N)
		r.Respond()
	case *fuse.BatchForgetRequest:
		for _, item := range r.Forget {
			s.forget(item.NodeID, item.N)
		}
		r.Respond()
	case *fuse.GetattrRequest:
		return s.getattr(r)
	case *fuse.SetattrRequest:
		return s.setattr(r)
	case *fuse.ReadlinkRequest:
		return s.readlink(r)
	case *fuse.StatfsRequest:
		return s.statfs(r)
	case *fuse.OpenRequest:
		return s.open(r)
	case *fuse.CreateRequest:
		return s.create(r)
	case *fuse.ReadRequest:
		return s.read(r)
	case *kernel.ListRequest:
		return s.list(r)
	case *fuse.WriteRequest:
		return s.write(r)
	case *fuse.FlushRequest:
		return s.flush(r)
	case *fuse.FsyncRequest:
		return s.fsync(r)
	case *fuse.ReleaseRequest:
		return s.release(r)
	case *fuse.MkdirRequest:
		return s.mkdir(r)
	case *fuse.MknodRequest:
		return s.mknod(r)
	case *fuse.SymlinkRequest:
		return s.symlink(r)
	case *fuse.LinkRequest:
		return s.link(r)
	case *fuse.RemoveRequest:
		return s.remove(r)
	case *fuse.RenameRequest:
		return s.rename(r, 0)
	case *kernel.RenameRequest:
		return s.rename(&r.RenameRequest, r.Flags)
	case *fuse.FAllocateRequest:
		return s.fallocate(r)
	case *kernel.SeekRequest:
		return s.seek(r)
	case *fuse.GetxattrRequest:
		return s.getxattr(r)
	case *fuse.ListxattrRequest:
		return s.listxattr(r)
	case *fuse.SetxattrRequest:
		return s.setxattr(r)
	case *fuse.RemovexattrRequest:
		return s.removexattr(r)
	case *fuse.InterruptRequest:
		r.Respond() // Every request ends by itself.
	case *fuse.DestroyRequest:
		r.Respond()
	default:
		return syscall.ENOSYS
	}
	return nil
}
