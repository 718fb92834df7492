//go:build linux

package kernel

import (
	"bytes"
	"fmt"
	"reflect"
	"unsafe"

	"bazil.org/fuse"
)

// RenameRequest is RENAME2: a rename with the flags of renameat2(2).
type RenameRequest struct {
	fuse.RenameRequest
	Flags uint32
}

// SeekRequest is LSEEK, which the kernel sends for SEEK_DATA and SEEK_HOLE.
type SeekRequest struct {
	fuse.Header
	Handle fuse.HandleID
	Offset int64
	Whence int
}

func (r *SeekRequest) String() string {
	return fmt.Sprintf("Seek [%s] %v @%d whence=%d", &r.Header, r.Handle, r.Offset, r.Whence)
}

// ListRequest is READDIRPLUS: a read of a directory, whose reply may look each name up too.
// The kernel sends it only on a mount made [With] InitDoReaddirplus.
type ListRequest struct {
	fuse.Header
	Handle fuse.HandleID
	Offset int64
	Size   int
}

func (r *ListRequest) String() string {
	return fmt.Sprintf("List [%s] %v %d @%d", &r.Header, r.Handle, r.Size, r.Offset)
}

// ReadRequest is [fuse.Conn.ReadRequest], with this package's requests too.
func (c *Conn) ReadRequest() (fuse.Request, error) {
	req, err := c.Conn.ReadRequest()
	if unknown, ok := req.(*fuse.UnrecognizedRequest); ok {
		message := reflect.ValueOf(&unknown.Header).Elem().FieldByName("msg").Elem().FieldByName("buf").Bytes()
		return decode(unknown, message[unsafe.Sizeof(inHeader{}):]), nil
	}
	return req, err
}

// decode returns the request that body holds, or r if it knows none such.
func decode(r *fuse.UnrecognizedRequest, body []byte) fuse.Request {
	switch r.Opcode {
	case opRename2:
		var in rename2In
		names := bytes.Split(body[copy(bytesOf(&in), body):], []byte{0})
		if len(names) == 3 {
			return &RenameRequest{fuse.RenameRequest{
				Header: r.Header, NewDir: fuse.NodeID(in.newdir), OldName: string(names[0]), NewName: string(names[1]),
			}, in.flags}
		}
	case opReaddirplus:
		var in readIn
		if copy(bytesOf(&in), body) == len(bytesOf(&in)) {
			return &ListRequest{r.Header, fuse.HandleID(in.fh), in.offset, int(in.size)}
		}
	case opLseek:
		var in lseekIn
		if copy(bytesOf(&in), body) == len(bytesOf(&in)) {
			return &SeekRequest{r.Header, fuse.HandleID(in.fh), in.offset, int(in.whence)}
		}
	}
	return r
}
