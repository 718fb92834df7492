package ops

import (
	"archive/zip"
	"context"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"
	"time"

	"github.com/librfs/librfs/internal/printable"
)

// ZipNotesName is the file, at the top of a zip, that tells what it lacks or has renamed.
const ZipNotesName = "LIBRFS-NOTES.txt"

// Zip writes the directory n to w as a zip file, in a folder called top. A symbolic link
// becomes a copy of the member that it leads to, since a link could lead an unpacker astray.
// What cannot be opened is left out, and named in [ZipNotesName]. After an error, what was
// written is no zip file.
func (n Node) Zip(ctx context.Context, w io.Writer, top string) error {
	z := &zipper{ctx: ctx, out: zip.NewWriter(w), folders: map[Path]string{}, renamed: map[string]bool{}}
	if err := z.addFolder(n, safeInZip(top)); err != nil {
		return err
	}
	if err := n.Walk(ctx, z.add, z.leftOut); err != nil {
		return err
	}
	if z.notes.Len() > 0 {
		notes, err := z.out.CreateHeader(&zip.FileHeader{Name: ZipNotesName, Method: zip.Deflate, Modified: time.Now()})
		if err != nil {
			return err
		}
		if _, err := io.WriteString(notes, z.notes.String()); err != nil {
			return err
		}
	}
	return z.out.Close()
}

type zipper struct {
	ctx     context.Context
	out     *zip.Writer
	folders map[Path]string // their names in the zip
	renamed map[string]bool // the names that were made up
	notes   strings.Builder
}

func (z *zipper) leftOut(err error) {
	fmt.Fprintf(&z.notes, "left out: %s\r\n", printable.String(err.Error()))
}

func (z *zipper) addFolder(n Node, name string) error {
	z.folders[n.Path] = name
	_, err := z.out.CreateHeader(zipHeader(n, name+"/", fs.ModeDir|n.Info.Mode.Perm()|0o700))
	return err
}

func zipHeader(n Node, name string, mode fs.FileMode) *zip.FileHeader {
	header := &zip.FileHeader{Name: name, Method: zip.Deflate, Modified: n.Info.Modified.Local()}
	header.SetMode(mode)
	return header
}

func (z *zipper) add(n Node) error {
	name := z.nameOf(n)
	if n.Info.IsDir() {
		return z.addFolder(n, name)
	}
	mode := n.Info.Mode.Perm()
	if !n.Info.Mode.IsRegular() {
		mode = 0o644
	}
	opened := false
	err := n.Read(func(contents *io.SectionReader) error {
		opened = true
		file, err := z.out.CreateHeader(zipHeader(n, name, mode))
		if err == nil {
			_, err = io.Copy(file, Interruptible(z.ctx, contents))
		}
		return n.wrap(err)
	})
	if !opened {
		z.leftOut(err)
		return nil
	}
	return err
}

// nameOf returns the path of n in the zip, which no other entry has.
func (z *zipper) nameOf(n Node) string {
	parent := n
	parent.Path.Within, parent.name = path.Dir(n.Path.Within), path.Dir(n.name)
	folder := z.folders[parent.Path] + "/"
	name := safeInZip(n.Info.Name)
	if name == n.Info.Name {
		return folder + name
	}
	for {
		if _, err := parent.child(name); err != nil && !z.renamed[folder+name] {
			break
		}
		name = "_" + name
	}
	z.renamed[folder+name] = true
	fmt.Fprintf(&z.notes, "renamed: %s is %s\r\n", printable.String(n.Path.String()), printable.String(folder+name))
	return folder + name
}

// safeInZip replaces what Windows would take for a separator, a drive or the folder above.
func safeInZip(name string) string {
	if strings.Trim(name, ". ") == "" {
		return "_" + name + "_"
	}
	return strings.Map(func(r rune) rune {
		if r < ' ' || r == '\\' || r == ':' {
			return '_'
		}
		return r
	}, name)
}
