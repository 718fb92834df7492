package catalog

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/core"
)

// MaxChain is the most sublibraries that a search chain may have.
const MaxChain = 64

// A Chain is a named list of sublibraries, which are searched in order.
type Chain struct {
	Name         string
	Sublibraries []string // each as LIBRARY/SUBLIBRARY
}

// ParseChain reads NAME=LIBRARY.SUBLIBRARY,LIBRARY.SUBLIBRARY. A slash may
// stand for the dot, and must if the library's name has a dot of its own.
func ParseChain(text string) (Chain, error) {
	name, list, ok := strings.Cut(text, "=")
	if !ok || !isElement(name) {
		return Chain{}, fmt.Errorf("%q is not a search chain: write NAME=LIBRARY.SUBLIBRARY,LIBRARY.SUBLIBRARY", text)
	}
	chain := Chain{Name: name}
	for item := range strings.SplitSeq(list, ",") {
		item = strings.TrimSpace(item)
		library, sublibrary, ok := strings.Cut(item, "/")
		if !ok {
			library, sublibrary, _ = strings.Cut(item, ".")
		}
		if checkName(library) != nil || !isElement(sublibrary) {
			return Chain{}, fmt.Errorf("search chain %s: %q is not LIBRARY.SUBLIBRARY", name, item)
		}
		chain.Sublibraries = append(chain.Sublibraries, library+"/"+sublibrary)
	}
	if len(chain.Sublibraries) > MaxChain {
		return Chain{}, fmt.Errorf("search chain %s has more than %d sublibraries", name, MaxChain)
	}
	return chain, nil
}

func isElement(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= core.MaxName && !strings.ContainsAny(name, "/\x00")
}

// Chains returns a read-only file system with a directory for each chain. A
// name in it is that of the first sublibrary that has it, and folders of the
// same name are merged likewise, as along a compiler's include path. A symbolic
// link to a member shows as the member.
//
// Every call sees the store as it is then, and passes over sublibraries that do
// not exist. It never passes over one that cannot be read: that would serve the
// wrong member. Open members implement [io.ReaderAt].
func (s *Store) Chains(chains []Chain) (fs.FS, error) {
	chains = slices.SortedFunc(slices.Values(chains), func(a, b Chain) int { return strings.Compare(a.Name, b.Name) })
	for i := 1; i < len(chains); i++ {
		if chains[i].Name == chains[i-1].Name {
			return nil, fmt.Errorf("there are two search chains named %s", chains[i].Name)
		}
	}
	return &chainFS{s, chains}, nil
}

type chainFS struct {
	store  *Store
	chains []Chain
}

// A layer is a path in one library.
type layer struct {
	fsys fs.FS
	path string
}

// resolve describes name, and returns the layers that it is made of: one for a
// member, and for a directory all that have it.
func (c *chainFS) resolve(op, name string) (info fs.FileInfo, layers []layer, err error) {
	parts := strings.Split(name, "/")
	at := slices.IndexFunc(c.chains, func(chain Chain) bool { return chain.Name == parts[0] })
	switch info = chainInfo(parts[0]); {
	case !fs.ValidPath(strings.ToValidUTF8(name, "?")):
		err = fs.ErrInvalid
	case name == ".":
	case at < 0:
		err = fs.ErrNotExist
	default:
		layers, err = c.tops(c.chains[at])
	}
	for _, part := range parts[1:] {
		if err == nil && !info.IsDir() {
			err = fs.ErrNotExist
		} else if err == nil {
			info, layers, err = descend(layers, part)
		}
	}
	if err != nil {
		return nil, nil, &fs.PathError{Op: op, Path: name, Err: err}
	}
	return info, layers, nil
}

func (c *chainFS) tops(chain Chain) (layers []layer, err error) {
	for _, place := range chain.Sublibraries {
		name, sublibrary, _ := strings.Cut(place, "/")
		lib, err := c.store.Library(name)
		if err == nil {
			layers = append(layers, layer{lib.FS(), sublibrary})
		} else if !absent(err) {
			return nil, err
		}
	}
	return layers, nil
}

// absent includes a library that is deleted while it is being searched.
func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrClosed) || errors.Is(err, core.ErrNotDir)
}

func descend(layers []layer, name string) (first fs.FileInfo, below []layer, err error) {
	for _, l := range layers {
		l.path = path.Join(l.path, name)
		info, err := l.stat()
		switch {
		case absent(err):
			continue
		case err != nil:
			return nil, nil, err
		case first == nil && !info.IsDir():
			return info, []layer{l}, nil
		case first == nil:
			first = info
		}
		if info.IsDir() {
			below = append(below, l)
		}
	}
	if first == nil {
		return nil, nil, fs.ErrNotExist
	}
	return first, below, nil
}

// stat follows a link to a member, whose relative target would mean something
// else under a chain. Other links stay links, so that no tree is endless.
func (l layer) stat() (fs.FileInfo, error) {
	info, err := fs.Lstat(l.fsys, l.path)
	if err == nil && info.Mode().Type() == fs.ModeSymlink {
		if target, err := fs.Stat(l.fsys, l.path); err == nil && target.Mode().IsRegular() {
			return target, nil
		}
	}
	return info, err
}

func (c *chainFS) Lstat(name string) (fs.FileInfo, error) {
	info, _, err := c.resolve("lstat", name)
	return info, err
}

func (c *chainFS) ReadLink(name string) (string, error) {
	info, layers, err := c.resolve("readlink", name)
	if err != nil {
		return "", err
	} else if info.Mode().Type() != fs.ModeSymlink {
		return "", &fs.PathError{Op: "readlink", Path: name, Err: fs.ErrInvalid}
	}
	return fs.ReadLink(layers[0].fsys, layers[0].path)
}

func (c *chainFS) Open(name string) (fs.File, error) {
	info, layers, err := c.resolve("open", name)
	if err != nil {
		return nil, err
	} else if !info.IsDir() {
		return layers[0].fsys.Open(layers[0].path)
	}
	dir := &chainDir{info: info}
	if name == "." {
		top := &layerListing{}
		for _, chain := range c.chains {
			top.batch = append(top.batch, fs.FileInfoToDirEntry(chainInfo(chain.Name)))
		}
		dir.listings = append(dir.listings, top)
	}
	for _, l := range layers {
		file, err := l.fsys.Open(l.path)
		if absent(err) {
			continue
		} else if err != nil {
			return nil, errors.Join(err, dir.Close())
		}
		if listed, ok := file.(fs.ReadDirFile); ok {
			dir.listings = append(dir.listings, &layerListing{layer: l, file: listed})
		} else {
			_ = file.Close() // It has just taken the folder's place.
		}
	}
	return dir, nil
}

// A chainDir merges listings that are each in the order of core.CompareNames.
type chainDir struct {
	info     fs.FileInfo
	listings []*layerListing
}

type layerListing struct {
	layer
	file  fs.ReadDirFile
	batch []fs.DirEntry
}

// peek returns the next entry, or nil.
func (l *layerListing) peek() (_ fs.DirEntry, err error) {
	if len(l.batch) == 0 && l.file != nil {
		if l.batch, err = l.file.ReadDir(256); errors.Is(err, io.EOF) {
			err, l.file = l.file.Close(), nil
		}
	}
	if len(l.batch) == 0 {
		return nil, err
	}
	return l.batch[0], err
}

func (d *chainDir) next() (first fs.DirEntry, err error) {
	var from layer
	for _, l := range d.listings {
		e, err := l.peek()
		if err != nil {
			return nil, err
		} else if e != nil && (first == nil || core.CompareNames(e.Name(), first.Name()) < 0) {
			first, from = e, l.layer
		}
	}
	if first == nil {
		return nil, io.EOF
	}
	for _, l := range d.listings {
		if len(l.batch) > 0 && l.batch[0].Name() == first.Name() {
			l.batch = l.batch[1:]
		}
	}
	if first.Type() == fs.ModeSymlink {
		if info, err := (layer{from.fsys, path.Join(from.path, first.Name())}).stat(); err == nil {
			return fs.FileInfoToDirEntry(info), nil
		}
	}
	return first, nil
}

func (d *chainDir) ReadDir(n int) (entries []fs.DirEntry, err error) {
	for n <= 0 || len(entries) < n {
		e, err := d.next()
		if errors.Is(err, io.EOF) && (n <= 0 || len(entries) > 0) {
			break
		} else if err != nil {
			return entries, err
		}
		entries = append(entries, e)
	}
	return entries, nil
}

func (d *chainDir) Stat() (fs.FileInfo, error) { return d.info, nil }

func (d *chainDir) Read([]byte) (int, error) {
	return 0, &fs.PathError{Op: "read", Path: d.info.Name(), Err: core.ErrIsDir}
}

func (d *chainDir) Close() (err error) {
	for _, l := range d.listings {
		if l.file != nil {
			err = errors.Join(err, l.file.Close())
		}
	}
	d.listings = nil
	return err
}

// A chainInfo describes a chain's directory, or the one that holds them all.
type chainInfo string

func (i chainInfo) Name() string     { return string(i) }
func (chainInfo) Size() int64        { return 0 }
func (chainInfo) Mode() fs.FileMode  { return fs.ModeDir | 0o555 }
func (chainInfo) ModTime() time.Time { return time.Time{} }
func (chainInfo) IsDir() bool        { return true }
func (chainInfo) Sys() any           { return nil }
