package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
)

func importCommand(e *env) *cobra.Command {
	var files []string
	page := codePageFlag(codepage.DefaultNumber)
	command := &cobra.Command{
		Use:   "import DIR PATH",
		Short: "Copy a folder, or the libraries of an archive, into a library",
		Long: `Copy the contents of DIR, or the one file DIR, into the directory PATH, with
modes, times, links and user attributes. Whatever is missing of PATH is defined,
and members of the same names are replaced. It is one transaction: everything
arrives, or nothing does.

If PATH is a library alone, DIR may be an XMIT file, a tape or a disk image. Its
libraries become sublibraries, with their record formats and statistics. Into a
sublibrary such a file is copied as it is, unless --archive names it.
What is damaged or not read is named, and makes the exit status 8 or 4.`,
		Example: `  librfs import ./payroll PROD/PAYROLL
  librfs import pub010.241 TK4
  librfs import --archive file571.xmi CBT/XMIT370`,
		Args: func(command *cobra.Command, args []string) error {
			if files != nil {
				return cobra.ExactArgs(1)(command, args)
			}
			return cobra.ExactArgs(2)(command, args)
		},
		RunE: func(command *cobra.Command, args []string) error {
			to := ops.ParsePath(args[len(args)-1])
			return e.withStore(writes, func(store *catalog.Store) error {
				switch {
				case files != nil:
					return e.unpack(store, files, to, int(page))
				case to.Within == "." && !e.isFolder(args[0]): // A library has no members of its own.
					return explainFileInLibrary(e.unpack(store, args[:1], to, int(page)), to)
				case command.Flags().Changed("codepage"):
					return errors.New("--codepage needs --archive: other files are never recoded")
				}
				return e.importTree(store, args[0], to)
			})
		},
	}
	command.Flags().StringArrayVar(&files, "archive", nil,
		"in the place of DIR, copy the libraries of the archive in `FILE` (- is standard input)")
	command.Flags().Var(&page, "codepage", "the EBCDIC code page `N` of an archive's text")
	return command
}

func (e *env) isFolder(name string) bool {
	_, err := e.ReadDir(name)
	return err == nil
}

func explainFileInLibrary(err error, to ops.Path) error {
	switch {
	case errors.Is(err, archive.ErrUnknown):
		return fmt.Errorf("%w\na library holds only sublibraries; to copy the file, name one, as in %s/FILES", err, to)
	case errors.Is(err, fs.ErrNotExist):
		return explainOrder(err)
	}
	return err
}

func explainOrder(err error) error {
	return fmt.Errorf("%w; import takes the folder first, then the path in the store", err)
}

// unpack imports the libraries of the archive in files, and tells of its problems.
func (e *env) unpack(store *catalog.Store, files []string, to ops.Path, page int) error {
	var found archiveProblems
	a, err := e.openArchive(archive.Options{
		CodePage: page, View: archive.Exact, Found: found.add, OpenFile: e.openArchiveFile,
		Copy: e.store != nil, // Inside a mount, a transaction must not wait for the caller's file.
	}, files...)
	if err != nil {
		return err
	}
	defer a.Close()
	err = e.importArchive(store, a, to)
	for _, p := range found {
		p.Returned = false // The import has gone on without a word.
	}
	return found.result(e, someUnread, err)
}

// isArchive reports whether a file that has contents starts as an archive does.
func (e *env) isArchive(name string) bool {
	file, err := e.OpenFile(name, os.O_RDONLY)
	if err != nil {
		return false
	}
	defer file.Close()
	return archive.Sniff(file)
}

func (e *env) importArchive(store *catalog.Store, a *archive.Archive, to ops.Path) error {
	bar := e.progress("importing")
	imported, err := ops.ImportArchive(e.ctx, store, e.caller(), a.FS, to, bar.set)
	bar.close()
	if err != nil {
		return err
	}
	for _, note := range imported.Notes {
		e.note("%s", printable.String(note))
	}
	where := imported.Folders[0].String()
	if n := int64(len(imported.Folders)); n > 1 {
		where = fmt.Sprintf("%d folders of %s", n, to)
		if to.Within == "." {
			where = fmt.Sprintf("%d sublibraries of %s", n, to)
		}
	}
	return e.say("imported %s, %v, into %s", count(imported.Members, "member", "members"),
		size(imported.Bytes), where)
}

func (e *env) importTree(store *catalog.Store, dir string, to ops.Path) error {
	bar := e.progress("reading")
	source, err := e.ReadTree(dir, bar.step)
	bar.close()
	if errors.Is(err, fs.ErrNotExist) {
		return explainOrder(err)
	}
	if err != nil {
		return err
	}
	defer source.Close()
	bar = e.progress("importing")
	imported, err := ops.Import(e.ctx, store, e.caller(), source.Scan, to, bar.set)
	bar.close()
	if err != nil {
		return err
	}
	if imported.Members == 1 && imported.Bytes > 0 && e.isArchive(dir) {
		e.note("%s was copied as one file; 'librfs import --archive' copies the members in it", printable.String(dir))
	}
	return e.say("imported %s, %v, into %s", count(imported.Members, "member", "members"),
		size(imported.Bytes), to)
}
