//go:build linux

package fusefs

import (
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"io/fs"
	"path"
	"strings"
	"sync"
	"syscall"
	"time"

	"bazil.org/fuse"

	"github.com/librfs/librfs/core"
)

// viewBit marks the node IDs and inode numbers of views.
const viewBit fuse.NodeID = 1 << 63

// viewRoot is a read-only file system that is served at some place in the mount.
type viewRoot struct {
	fsys     fs.FS
	name     string        // its path in the mount
	lib      *core.Library // if it shows one
	tag      uint64        // of that
	lifetime time.Duration // of what the kernel caches; 0 if it can change
}

// view is a file or directory of a viewRoot.
type view struct {
	s    *Server
	root *viewRoot
	name string // its path in root
	info core.Info

	top       int64 // when the checkpoint or moment that it lies in was taken
	inMoments bool  // it is momentsDir, or lies under that
}

// viewKey tells files apart. One whose contents change becomes a new node, so
// that the kernel never mixes old pages with new.
type viewKey struct {
	path    string
	tag     uint64
	id      core.ID
	top     int64
	size    int64
	changed int64
}

// views holds the views that the kernel knows.
type views struct {
	mu    sync.Mutex
	nodes map[fuse.NodeID]*knownView
	ids   map[viewKey]fuse.NodeID
	last  fuse.NodeID
}

type knownView struct {
	view
	lookups uint64
}

func (t *views) get(id fuse.NodeID) (node, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if known := t.nodes[id]; known != nil {
		return known.view, nil
	}
	return nil, syscall.ESTALE
}

func (t *views) retain(v view) fuse.NodeID {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.nodes == nil {
		t.nodes, t.ids = map[fuse.NodeID]*knownView{}, map[viewKey]fuse.NodeID{}
	}
	id, ok := t.ids[v.key()]
	if !ok {
		t.last++
		id = viewBit | t.last
		t.ids[v.key()], t.nodes[id] = id, new(knownView)
	}
	t.nodes[id].view = v
	t.nodes[id].lookups++
	return id
}

func (t *views) forget(id fuse.NodeID, n uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if known := t.nodes[id]; known != nil {
		known.lookups -= min(n, known.lookups)
		if known.lookups == 0 {
			delete(t.nodes, id)
			delete(t.ids, known.key())
		}
	}
}

func (s *Server) newView(root *viewRoot, name string) (view, error) {
	return view{s: s, root: root, name: name}.describe()
}

// describe returns v with its info.
func (v view) describe() (view, error) {
	if v.root.lifetime == 0 {
		v.s.settleReleased()
	}
	stat, err := fs.Lstat(v.root.fsys, v.source())
	if err != nil {
		return view{}, err
	}
	v.info = v.s.infoOf(stat)
	return v, nil
}

// momentsDir is where a library has its moments.
const momentsDir = core.CheckpointsName + "/" + core.MomentsName

// source returns the path of v in its file system. A moment is named exactly there, since
// a name such as 90m may stand for another by the next request.
func (v view) source() string {
	if !v.inMoments || v.top == 0 {
		return v.name
	}
	_, within, _ := strings.Cut(strings.TrimPrefix(v.name, momentsDir+"/"), "/")
	return path.Join(core.CheckpointsName, core.MomentName(time.Unix(0, v.top)), within)
}

func (s *Server) infoOf(stat fs.FileInfo) core.Info {
	info, ok := stat.Sys().(core.Info)
	if t := stat.ModTime(); !ok {
		if t.IsZero() {
			t = s.started
		}
		info = core.Info{
			UID: s.uid, GID: s.gid, Blocks: (stat.Size() + 1023) / 1024, Accessed: t, Modified: t, Changed: t,
		}
	}
	info.Mode, info.Size, info.Links = stat.Mode(), stat.Size(), max(info.Links, 1)
	return info
}

// enterView answers the look-up of v, which is yet to be described.
func (s *Server) enterView(v view) (fuse.LookupResponse, error) {
	v.s = s
	if v.root.lib != nil && (v.name == momentsDir || path.Dir(v.name) == momentsDir) {
		s.settleReleased()
		v.root.lib.KeepMoment()
	}
	v, err := v.describe()
	if err != nil {
		return fuse.LookupResponse{}, err
	}
	switch dir := path.Dir(v.name); {
	case v.root.lib != nil && v.name == momentsDir && v.info.Created.IsZero(): // It is no checkpoint of that name.
		v.inMoments = true
	case dir == core.CheckpointsName || v.inMoments && dir == momentsDir:
		v.top = v.info.Created.UnixNano()
	}
	attr, err := v.attr()
	return fuse.LookupResponse{Node: s.views.retain(v), EntryValid: v.lifetime(), Attr: attr}, err
}

func (v view) key() viewKey {
	if v.info.IsDir() {
		return viewKey{path: v.path(), tag: v.root.tag, top: v.top, size: -1}
	}
	return viewKey{v.path(), v.root.tag, v.info.ID, v.top, v.info.Size, v.info.Changed.UnixNano()}
}

// checkpoint returns the name of the checkpoint or moment that v lies inside, if it does.
func (v view) checkpoint() (name string, ok bool) {
	dir := core.CheckpointsName
	if v.inMoments {
		dir = momentsDir
	}
	if rest, ok := strings.CutPrefix(v.name, dir+"/"); ok {
		name, _, ok = strings.Cut(rest, "/")
		return name, ok
	}
	return "", false
}

// lifetime is how long the kernel may cache v. Nothing inside a checkpoint changes,
// and one that takes the name of another is a new node.
func (v view) lifetime() time.Duration {
	if _, ok := v.checkpoint(); ok {
		return forever
	}
	return v.root.lifetime
}

func (v view) path() string { return path.Join(v.root.name, v.name) }

// viewInode derives an inode number from a path, so that it survives a remount.
func viewInode(path string) uint64 {
	h := fnv.New64a()
	_, _ = io.WriteString(h, path) // A hash takes everything.
	return h.Sum64() | uint64(viewBit)
}

func (v view) attr() (fuse.Attr, error) {
	inode, info := viewInode(v.path()), v.info
	if name, ok := v.checkpoint(); info.IsDir() {
		info.Links = 1 // which tells find that it cannot count the subdirectories
	} else if ok && info.Links > 1 {
		inode = viewInode(fmt.Sprint(v.root.name, "/", name, "/", info.ID))
	}
	return attrOf(info, inode, v.lifetime()), nil
}

func (v view) lookup(name string) (fuse.LookupResponse, error) {
	return v.s.enterView(view{root: v.root, name: path.Join(v.name, name), top: v.top, inMoments: v.inMoments})
}

func (v view) readlink() (string, error) { return fs.ReadLink(v.root.fsys, v.source()) }

func (v view) open(by opener) (handle, error) {
	if by.write {
		return nil, syscall.EROFS
	}
	file, err := v.root.fsys.Open(v.source())
	if err != nil {
		return nil, err
	}
	stat, err := file.Stat()
	reader, ok := file.(io.ReaderAt)
	switch {
	case err != nil:
	case !ok:
		err = errors.New("the file cannot be read at an offset")
	case view{root: v.root, name: v.name, info: v.s.infoOf(stat), top: v.top}.key() != v.key():
		err = syscall.ESTALE // The kernel then looks the name up again.
	default:
		return viewHandle{reader, file}, nil
	}
	_ = file.Close() // It was only opened.
	return nil, err
}

type viewHandle struct {
	io.ReaderAt
	file fs.File
}

func (h viewHandle) release() error { return h.file.Close() }
