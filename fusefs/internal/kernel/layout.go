//go:build linux

package kernel

// These are the structures of linux/fuse.h, field for field.

const (
	opReaddirplus = 44
	opRename2     = 45
	opLseek       = 46

	notifyInvalInode = 2
	notifyInvalEntry = 3

	expireOnly = 1 // FUSE_EXPIRE_ONLY, a flag of notifyInvalEntry

	ioctlClone = 0x8004e500 // FUSE_DEV_IOC_CLONE
)

//nolint:unused // The test finds each field in the kernel's header by its name.
type inHeader struct {
	len, opcode    uint32
	unique, nodeid uint64
	uid, gid, pid  uint32
	_              uint32
}

type outHeader struct {
	len    uint32
	error  int32 // a negative errno, or the code of a notification
	unique uint64
}

//nolint:unused // The test finds each field in the kernel's header by its name.
type attr struct {
	ino, size, blocks               uint64
	atime, mtime, ctime             int64
	atimensec, mtimensec, ctimensec uint32
	mode, nlink, uid, gid           uint32
	rdev, blksize, flags            uint32
}

type entryOut struct {
	nodeid, generation            uint64
	entryValid, attrValid         uint64
	entryValidNsec, attrValidNsec uint32
	attr                          attr
}

type attrOut struct {
	attrValid     uint64
	attrValidNsec uint32
	_             uint32
	attr          attr
}

type openOut struct {
	fh        uint64
	openFlags uint32
	_         uint32
}

type rename2In struct {
	newdir uint64
	flags  uint32
	_      uint32
}

type lseekIn struct {
	fh     uint64
	offset int64
	whence uint32
	_      uint32
}

type lseekOut struct{ offset int64 }

type notifyInvalInodeOut struct {
	ino      uint64
	off, len int64
}

type notifyInvalEntryOut struct {
	parent  uint64
	namelen uint32
	flags   uint32
}

//nolint:unused // The test finds each field in the kernel's header by its name.
type readIn struct {
	fh        uint64
	offset    int64
	size      uint32
	readFlags uint32
	lockOwner uint64
	flags     uint32
	_         uint32
}
