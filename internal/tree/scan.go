package tree

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/librfs/librfs/core"
)

// sortBatch is how many names of a folder are put in the library's order at once.
const sortBatch = 1 << 20

// fileID identifies a file that has several names.
type fileID struct{ device, inode uint64 }

type scanner struct {
	sink  Sink
	links map[fileID]string // the first path of each file that has several
}

// Scan gives sink what the folder dir holds, or the file dir itself. It follows
// no symbolic links but dir.
func Scan(dir string, sink Sink) error {
	s := scanner{sink, map[fileID]string{}}
	stat, err := os.Stat(dir)
	if err != nil {
		return err
	}
	if stat.IsDir() {
		return s.folder(dir, "", 0)
	}
	resolved, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return err
	}
	return s.item(resolved, filepath.Base(dir), 0)
}

func (s *scanner) folder(dir, within string, depth int) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	for {
		names, err := folder.Readdirnames(sortBatch)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		slices.SortFunc(names, core.CompareNames)
		for _, name := range names {
			if err := s.item(filepath.Join(dir, name), path.Join(within, name), depth); err != nil {
				return err
			}
		}
	}
}

func (s *scanner) item(file, within string, depth int) error {
	stat, err := os.Lstat(file)
	if err != nil {
		return err
	}
	item := &Item{Info: core.Info{
		Name: path.Base(within), Mode: stat.Mode(), Size: stat.Size(), Modified: stat.ModTime(),
	}}
	if err := checkItem(item, depth); err != nil {
		return err
	}
	id, linked := addHostInfo(stat, &item.Info)
	if linked && !stat.IsDir() {
		item.SameAs = s.links[id]
		if item.SameAs != "" {
			return s.sink.Add(item, nil)
		}
		s.links[id] = strings.Clone(within)
	}
	if stat.Mode().Type() == fs.ModeSymlink {
		item.Target, err = os.Readlink(file)
	} else {
		item.Attrs, err = readAttrs(file)
	}
	switch {
	case err != nil:
		return err
	case item.HasContents():
		contents, err := openForScan(file)
		if err != nil {
			return err
		}
		defer contents.Close()
		// The limit ends the copy of a file that grows, such as the library itself.
		return s.sink.Add(item, io.LimitReader(contents, stat.Size()))
	}
	if err := s.sink.Add(item, nil); err != nil || !stat.IsDir() {
		return err
	}
	if err := s.folder(file, within, depth+1); err != nil {
		return err
	}
	return s.sink.Leave()
}
