//go:build linux

package main

import (
	"io/fs"
	"maps"
	"slices"
	"syscall"
	"time"

	"bazil.org/fuse"
	"github.com/librfs/librfs/fusefs/internal/kernel"
)

const (
	forever  = 365 * 24 * time.Hour
	pageSize = 128 << 10
)

// tree is every file that was ever made, by node ID. A directory's handle is the index of
// the names that it had when it was opened.
type tree struct {
	nodes    []*node
	listings [][]string
	reply    [kernel.HeaderSize + pageSize]byte
}

type node struct {
	attr    fuse.Attr
	pages   map[int64][]byte // by offset; zeros follow each
	entries map[string]*node
	target  string
}

func newTree() *tree {
	t := &tree{nodes: []*node{nil}}
	t.add(fs.ModeDir | 0o755)
	return t
}

func (t *tree) add(mode fs.FileMode) *node {
	n := &node{pages: map[int64][]byte{}, entries: map[string]*node{}}
	n.attr = fuse.Attr{
		Valid: forever, Inode: uint64(len(t.nodes)), Mode: mode, Nlink: 1, BlockSize: pageSize, Mtime: time.Now(),
	}
	t.nodes = append(t.nodes, n)
	return n
}

// entry describes n, or with nil an absence.
func (n *node) entry() *fuse.LookupResponse {
	if n == nil {
		return &fuse.LookupResponse{EntryValid: forever}
	}
	return &fuse.LookupResponse{Node: fuse.NodeID(n.attr.Inode), EntryValid: forever, Attr: n.attr}
}

// answer responds to request, or returns the error to respond with.
func (t *tree) answer(conn *kernel.Conn, request fuse.Request) syscall.Errno {
	const keepCacheNoFlush = fuse.OpenKeepCache | 1<<5
	header := request.Hdr()
	n := t.nodes[header.Node]
	switch r := request.(type) {
	case *fuse.LookupRequest:
		conn.RespondEntry(header, n.entries[r.Name].entry())
	case *fuse.GetattrRequest:
		conn.RespondAttr(header, &n.attr)
	case *fuse.SetattrRequest:
		n.set(r)
		conn.RespondAttr(header, &n.attr)
	case *fuse.CreateRequest:
		n.entries[r.Name] = t.add(r.Mode)
		conn.RespondCreate(header, n.entries[r.Name].entry(), fuse.OpenResponse{Flags: fuse.OpenKeepCache})
	case *fuse.MkdirRequest:
		n.entries[r.Name] = t.add(r.Mode)
		conn.RespondEntry(header, n.entries[r.Name].entry())
	case *fuse.SymlinkRequest:
		link := t.add(fs.ModeSymlink | 0o777)
		n.entries[r.NewName], link.target = link, r.Target
		conn.RespondEntry(header, link.entry())
	case *fuse.LinkRequest:
		n.entries[r.NewName] = t.nodes[r.OldNode]
		conn.RespondEntry(header, t.nodes[r.OldNode].entry())
	case *fuse.ReadlinkRequest:
		r.Respond(n.target)
	case *fuse.RemoveRequest:
		delete(n.entries, r.Name)
		r.Respond()
	case *fuse.RenameRequest:
		t.nodes[r.NewDir].entries[r.NewName] = n.entries[r.OldName]
		delete(n.entries, r.OldName)
		r.Respond()
	case *fuse.OpenRequest:
		opened := fuse.OpenResponse{Flags: fuse.OpenKeepCache}
		if r.Dir {
			opened = fuse.OpenResponse{Handle: fuse.HandleID(len(t.listings))}
			t.listings = append(t.listings, slices.Collect(maps.Keys(n.entries)))
		} else if r.Flags.IsReadOnly() {
			opened.Flags = keepCacheNoFlush
		}
		r.Respond(&opened)
	case *kernel.ListRequest:
		conn.RespondData(header, t.list(n, r))
	case *fuse.ReadRequest:
		size := max(0, min(int64(r.Size), pageSize, int64(n.attr.Size)-r.Offset))
		n.read(t.reply[kernel.HeaderSize:][:size], r.Offset)
		conn.RespondData(header, t.reply[:int64(kernel.HeaderSize)+size])
	case *fuse.WriteRequest:
		n.write(r.Data, r.Offset)
		r.Respond(&fuse.WriteResponse{Size: len(r.Data)})
	case *fuse.GetxattrRequest:
		return syscall.ENODATA
	case *fuse.StatfsRequest:
		r.Respond(&fuse.StatfsResponse{Bsize: 4096, Namelen: 255})
	case interface{ Respond() }: // a flush, sync, release or forget
		r.Respond()
	default:
		return syscall.ENOSYS
	}
	return 0
}

func (t *tree) list(dir *node, r *kernel.ListRequest) []byte {
	const longest = kernel.EntrySize + 24 + 256
	reply, names := t.reply[:kernel.HeaderSize], t.listings[r.Handle]
	for i := r.Offset; i < int64(len(names)) && len(reply)+longest <= min(r.Size, pageSize); i++ {
		if n := dir.entries[names[i]]; n != nil {
			reply = kernel.AppendEntry(reply, n.entry())
			reply = kernel.AppendName(reply, fuse.Dirent{Inode: n.attr.Inode, Name: names[i]}, i+1)
		}
	}
	return reply
}

func (n *node) set(r *fuse.SetattrRequest) {
	if r.Valid.Size() {
		n.attr.Size = r.Size
		for at, page := range n.pages {
			n.pages[at] = page[:max(0, min(int64(len(page)), int64(r.Size)-at))]
		}
	}
	if r.Valid.Mode() {
		n.attr.Mode = n.attr.Mode.Type() | r.Mode.Perm()
	}
	if r.Valid.Mtime() {
		n.attr.Mtime = r.Mtime
	}
}

func (n *node) read(p []byte, off int64) {
	for len(p) > 0 {
		within := int(off % pageSize)
		page, part := n.pages[off-int64(within)], p[:min(len(p), pageSize-within)]
		clear(part[copy(part, page[min(within, len(page)):]):])
		p, off = p[len(part):], off+int64(len(part))
	}
}

func (n *node) write(p []byte, off int64) {
	n.attr.Size = max(n.attr.Size, uint64(off)+uint64(len(p)))
	for len(p) > 0 {
		within := int(off % pageSize)
		page, size := n.pages[off-int64(within)], min(len(p), pageSize-within)
		page = append(page, make([]byte, max(0, within+size-len(page)))...)
		copy(page[within:], p[:size])
		n.pages[off-int64(within)] = page
		p, off = p[size:], off+int64(size)
	}
}
