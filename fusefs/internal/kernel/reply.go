//go:build linux

package kernel

import (
	"encoding/binary"
	"io/fs"
	"time"
	"unsafe"

	"bazil.org/fuse"
	"golang.org/x/sys/unix"
)

// HeaderSize is the length of what starts every reply.
const HeaderSize = int(unsafe.Sizeof(outHeader{}))

// bytesOf returns the memory of a structure that has no padding.
func bytesOf[T any](value *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(value)), unsafe.Sizeof(*value))
}

func respond[T any](c *Conn, r *fuse.Header, body T) {
	reply := struct {
		_    outHeader
		body T
	}{body: body}
	c.RespondData(r, bytesOf(&reply))
}

// RespondData answers with all but the first HeaderSize bytes of reply, which it
// overwrites. The library would allocate a buffer and copy the rest.
func (c *Conn) RespondData(r *fuse.Header, reply []byte) {
	copy(reply, bytesOf(&outHeader{len: uint32(len(reply)), unique: uint64(r.ID)}))
	_, _ = unix.Write(c.fd, reply) // It fails only if the request or the mount is gone.

	// A forget gets no reply, so this just gives the request's buffer back.
	(&fuse.ForgetRequest{Header: *r}).Respond()
}

// RespondEntry answers a request that finds or makes a name, other than CREATE.
func (c *Conn) RespondEntry(r *fuse.Header, entry *fuse.LookupResponse) {
	respond(c, r, encodeEntry(entry))
}

// RespondCreate answers CREATE.
func (c *Conn) RespondCreate(r *fuse.Header, entry *fuse.LookupResponse, opened fuse.OpenResponse) {
	respond(c, r, struct {
		entry  entryOut
		opened openOut
	}{encodeEntry(entry), openOut{fh: uint64(opened.Handle), openFlags: uint32(opened.Flags)}})
}

// EntrySize is the length of what precedes each name in the reply to a [ListRequest].
const EntrySize = int(unsafe.Sizeof(entryOut{}))

// AppendEntry appends that. With a zero Node the kernel takes only the name. Otherwise it
// counts as a look-up, whether or not the program then reads the name.
func AppendEntry(reply []byte, entry *fuse.LookupResponse) []byte {
	var out entryOut
	if entry.Node != 0 {
		out = encodeEntry(entry)
	}
	return append(reply, bytesOf(&out)...)
}

// AppendName appends a name to the reply to a read of a directory. Unlike the library it
// takes the offset that follows from the caller.
func AppendName(reply []byte, entry fuse.Dirent, offset int64) []byte {
	const atOffset = 8
	start := len(reply)
	reply = fuse.AppendDirent(reply, entry)
	binary.NativeEndian.PutUint64(reply[start+atOffset:], uint64(offset))
	return reply
}

// RespondAttr answers GETATTR and SETATTR.
func (c *Conn) RespondAttr(r *fuse.Header, a *fuse.Attr) {
	out := attrOut{attr: encodeAttr(a)}
	out.attrValid, out.attrValidNsec = split(a.Valid)
	respond(c, r, out)
}

// RespondOffset answers a [SeekRequest].
func (c *Conn) RespondOffset(r *fuse.Header, offset int64) { respond(c, r, lseekOut{offset}) }

func split(d time.Duration) (seconds uint64, nanoseconds uint32) {
	return uint64(d / time.Second), uint32(d % time.Second)
}

func encodeEntry(e *fuse.LookupResponse) entryOut {
	out := entryOut{nodeid: uint64(e.Node), generation: e.Generation, attr: encodeAttr(&e.Attr)}
	out.entryValid, out.entryValidNsec = split(e.EntryValid)
	out.attrValid, out.attrValidNsec = split(e.Attr.Valid)
	return out
}

func encodeAttr(a *fuse.Attr) attr {
	return attr{
		ino: a.Inode, size: a.Size, blocks: a.Blocks,
		atime: a.Atime.Unix(), atimensec: uint32(a.Atime.Nanosecond()),
		mtime: a.Mtime.Unix(), mtimensec: uint32(a.Mtime.Nanosecond()),
		ctime: a.Ctime.Unix(), ctimensec: uint32(a.Ctime.Nanosecond()),
		mode: encodeMode(a.Mode), nlink: a.Nlink, uid: a.Uid, gid: a.Gid, rdev: a.Rdev, blksize: a.BlockSize,
	}
}

func encodeMode(mode fs.FileMode) uint32 {
	bits := uint32(mode.Perm())
	switch mode.Type() {
	case fs.ModeDir:
		bits |= unix.S_IFDIR
	case fs.ModeSymlink:
		bits |= unix.S_IFLNK
	case fs.ModeDevice:
		bits |= unix.S_IFBLK
	case fs.ModeDevice | fs.ModeCharDevice:
		bits |= unix.S_IFCHR
	case fs.ModeNamedPipe:
		bits |= unix.S_IFIFO
	case fs.ModeSocket:
		bits |= unix.S_IFSOCK
	default:
		bits |= unix.S_IFREG
	}
	for i, special := range [...]fs.FileMode{fs.ModeSticky, fs.ModeSetgid, fs.ModeSetuid} {
		if mode&special != 0 {
			bits |= unix.S_ISVTX << i
		}
	}
	return bits
}
