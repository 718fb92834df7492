package tree

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/filekind"
)

const chunkSize = 128 << 10

var (
	errUnbalanced = errors.New("the tree leaves a directory that it did not enter")
	zeros         [chunkSize]byte
)

// guarded are the kinds of file that hold whole libraries. A member can be anything, so
// other files are no sign of a slip.
var guarded = []filekind.Kind{filekind.Library, filekind.Image, filekind.Tape, filekind.XMIT, filekind.Disk}

// Exporter is a sink in a folder of the host. Each file appears whole, in place of any that
// had its name, unless that holds libraries and the new one is of another kind.
// Owners are kept only when root exports.
type Exporter struct {
	dirs      []*folder // the open folders, from the top down to the one being filled
	items     []*Item   // the item of each of dirs but the first
	temporary string    // the name that each file has until it is whole
	buffer    []byte
	omitted   error // the first attribute or device file that the host refused
}

// NewExporter returns a sink in dir, which it makes if need be.
func NewExporter(dir string) (*Exporter, error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	root, err := newFolder(os.OpenRoot(dir))
	if err != nil {
		return nil, err
	}
	return &Exporter{
		dirs: []*folder{root}, temporary: ".librfs-" + rand.Text(), buffer: make([]byte, chunkSize),
	}, nil
}

// Add implements [Sink].
func (x *Exporter) Add(item *Item, contents io.Reader) error {
	dir := x.dirs[len(x.dirs)-1]
	if err := checkItem(item, len(x.items)); err != nil {
		return err
	}
	var err error
	if item.Info.IsDir() {
		err = x.enter(dir, item)
	} else {
		err = x.replace(dir, item, contents)
	}
	if err != nil {
		_ = dir.Remove(x.temporary) // It may not have been made.
		err = fmt.Errorf("%s: %w", filepath.Join(dir.Name(), item.Info.Name), err)
	}
	if item.Info.Mode&fs.ModeDevice != 0 && errors.Is(err, fs.ErrPermission) {
		x.omit(err)
		return nil
	}
	return err
}

func (x *Exporter) omit(err error) {
	if x.omitted == nil {
		x.omitted = err
	}
}

func (x *Exporter) enter(dir *folder, item *Item) error {
	name := item.Info.Name
	err := dir.Mkdir(name, 0o700)
	if errors.Is(err, fs.ErrExist) {
		err = makeWritable(dir, name)
	}
	if err != nil {
		return err
	}
	inner, err := newFolder(dir.OpenRoot(name))
	if err != nil {
		return err
	}
	x.dirs = append(x.dirs, inner)
	x.items = append(x.items, item)
	return nil
}

// makeWritable readies a folder that exists for being filled. Leave gives it its own mode.
func makeWritable(dir *folder, name string) error {
	stat, err := dir.Lstat(name)
	if err != nil {
		return err
	}
	if !stat.IsDir() {
		return errors.New("exists and is not a directory")
	}
	if stat.Mode()&0o700 != 0o700 {
		_ = dir.Chmod(name, stat.Mode()|0o700) // If this fails, so does what needs it.
	}
	return nil
}

// replace makes an item that is no directory, and gives it its name once it is whole.
func (x *Exporter) replace(dir *folder, item *Item, contents io.Reader) error {
	if err := x.makeTemporary(dir, item, contents); err != nil {
		return err
	}
	if old := kindOf(dir, item.Info.Name); slices.Contains(guarded, old) && kindOf(dir, x.temporary) != old {
		return old.Refusal("it")
	}
	return dir.rename(x.temporary, item.Info.Name)
}

// kindOf returns the kind of a regular file. Anything else, or one that cannot be read,
// counts as [filekind.Other].
func kindOf(dir *folder, name string) filekind.Kind {
	if stat, err := dir.Lstat(name); err != nil || !stat.Mode().IsRegular() {
		return filekind.Other
	}
	file, err := dir.Open(name)
	if err != nil {
		return filekind.Other
	}
	defer file.Close()
	kind, err := filekind.Of(file)
	if err != nil {
		return filekind.Other
	}
	return kind
}

// makeTemporary makes an item under the temporary name.
func (x *Exporter) makeTemporary(dir *folder, item *Item, contents io.Reader) (err error) {
	switch {
	case item.SameAs != "":
		var within string
		for _, above := range x.items {
			within = filepath.Join(within, above.Info.Name)
		}
		return x.dirs[0].Link(filepath.FromSlash(item.SameAs), filepath.Join(within, x.temporary))
	case item.HasContents():
		return x.write(dir, item, contents)
	case item.Target != "":
		err = dir.Symlink(item.Target, x.temporary)
	default:
		err = makeSpecial(dir, x.temporary, item.Info)
	}
	if err != nil {
		return err
	}
	return setMetadata(dir, x.temporary, item)
}

func (x *Exporter) write(dir *folder, item *Item, contents io.Reader) (err error) {
	file, err := dir.create(x.temporary)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	x.setAttrs(file, item)
	if err := x.copySparse(file, contents); err != nil {
		return err
	}
	mode := giveOwner(item.Info, file.Chown)
	if err := dir.setTimes(x.temporary, item.Info); err != nil {
		return err
	}
	return file.Chmod(mode)
}

// copySparse fills a new file, and leaves a hole for each piece that is all zeros.
func (x *Exporter) copySparse(file *os.File, contents io.Reader) error {
	var size int64
	var endsInHole bool
	for {
		n, readErr := contents.Read(x.buffer)
		if n > 0 {
			endsInHole = bytes.Equal(x.buffer[:n], zeros[:n])
		}
		if n > 0 && !endsInHole {
			if _, err := file.WriteAt(x.buffer[:n], size); err != nil {
				return err
			}
		}
		size += int64(n)
		switch {
		case readErr == io.EOF && endsInHole:
			return file.Truncate(size)
		case readErr == io.EOF:
			return nil
		case readErr != nil:
			return readErr
		}
	}
}

func (x *Exporter) setAttrs(file *os.File, item *Item) {
	for name, value := range item.Attrs {
		if !isUserAttr(name) {
			continue
		}
		if err := writeAttr(file, name, value); err != nil {
			x.omit(fmt.Errorf("attribute %s of %s: %w", name, item.Info.Name, err))
		}
	}
}

// giveOwner gives a file its owner, and returns the mode that it may then have. A file that
// does not get its owner does not get the set-user-ID and set-group-ID bits either.
func giveOwner(info core.Info, chown func(uid, gid int) error) fs.FileMode {
	owned := int(info.UID) == os.Getuid() && int(info.GID) == os.Getgid()
	if os.Getuid() == 0 {
		// This fails on file systems that have no owners, and on NFS with root squashing.
		owned = chown(int(info.UID), int(info.GID)) == nil
	}
	if !owned {
		return info.Mode &^ (fs.ModeSetuid | fs.ModeSetgid)
	}
	return info.Mode
}

// setMetadata gives what is not open the owner, mode and times of item.
func setMetadata(dir *folder, name string, item *Item) error {
	mode := giveOwner(item.Info, func(uid, gid int) error { return dir.Lchown(name, uid, gid) })
	if err := dir.setTimes(name, item.Info); err != nil || item.Target != "" {
		return err
	}
	return dir.Chmod(name, mode)
}

// Leave implements [Sink].
func (x *Exporter) Leave() error {
	last := len(x.items) - 1
	if last < 0 {
		return errUnbalanced
	}
	inner, item := x.dirs[last+1], x.items[last]
	x.dirs, x.items = x.dirs[:last+1], x.items[:last]
	defer inner.Close()
	if len(item.Attrs) > 0 {
		file, err := inner.Open(".")
		if err != nil {
			return err
		}
		defer file.Close()
		x.setAttrs(file, item)
	}
	return setMetadata(x.dirs[last], item.Info.Name, item)
}

// Close returns when the files are on disk. It also tells of anything that the
// host could not keep.
func (x *Exporter) Close() error {
	err := syncAll(x.dirs[0])
	for _, dir := range x.dirs {
		err = errors.Join(err, dir.Close())
	}
	if x.omitted != nil {
		err = errors.Join(err, fmt.Errorf("every member's bytes were written, "+
			"but the host refused some attributes or device files, first %w", x.omitted))
	}
	return err
}
