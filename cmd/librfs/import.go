package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
)

func importCommand(e *env) *cobra.Command {
	var plain bool
	page := codePageFlag(codepage.DefaultNumber)
	command := &cobra.Command{
		Use:   "import DIR PATH",
		Short: "Copy a folder, or the libraries of an archive, into a library",
		Long: `Copy the contents of DIR, or the one file DIR, into the directory PATH, with
modes, times, links and user attributes. Whatever is missing of PATH is defined,
and members of the same names are replaced. It is one transaction: everything
arrives, or nothing does.

If DIR is an XMIT file, a tape or a disk image, or - for one on standard input,
its libraries are copied, with their record formats and statistics. Each becomes
a sublibrary of PATH, or if there is only one, PATH may name its sublibrary.
What is damaged or not read is named, and makes the exit status 8 or 4.`,
		Example: `  librfs import ./payroll PROD/PAYROLL
  librfs import file571.xmi CBT/XMIT370
  librfs import pub010.241 TK4`,
		Args: cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			from, to := args[0], ops.ParsePath(args[1])
			return e.withStore(writes, func(store *catalog.Store) error {
				if plain {
					return e.importTree(store, from, to)
				}
				return e.importAny(store, from, to, int(page))
			})
		},
	}
	command.Flags().BoolVar(&plain, "plain", false, "copy an archive as the one file that it is")
	command.Flags().Var(&page, "codepage", "the EBCDIC code page `N` of an archive's text")
	command.MarkFlagsMutuallyExclusive("plain", "codepage")
	return command
}

// importAny imports the libraries of an archive, and anything else as a tree.
func (e *env) importAny(store *catalog.Store, from string, to ops.Path, page int) error {
	file, piped, err := e.openUnlessFolder(from)
	if err != nil && from == standardInput {
		return err
	}
	if file == nil {
		return e.importTree(store, from, to) // which explains any error
	}
	var found archiveProblems
	options := archive.Options{
		CodePage: page, View: archive.Exact, Found: found.add,
		OpenFile: func(string) (archive.File, error) { return file, nil },
		Copy:     e.store != nil, // Inside a mount, a transaction must not wait for the caller's file.
	}
	a, err := e.openArchive(options, from)
	switch {
	case errors.Is(err, archive.ErrUnknown) && !piped:
		return e.importTree(store, from, to)
	case err != nil && !piped:
		return fmt.Errorf("%w\n--plain copies the file as it is", err)
	case err != nil:
		return err
	}
	defer a.Close()
	err = e.importArchive(store, a, to)
	for _, p := range found {
		p.Returned = false // The import has gone on without a word.
	}
	return found.result(e, someUnread, err)
}

// openUnlessFolder opens a regular file or a pipe. Anything else gives no file.
func (e *env) openUnlessFolder(name string) (_ archive.File, piped bool, _ error) {
	file, err := e.openArchiveFile(name)
	if err != nil {
		return nil, false, err
	}
	stat, err := file.Stat()
	if err != nil || stat.Mode().Type()&^(fs.ModeNamedPipe|fs.ModeSocket) != 0 {
		return nil, false, errors.Join(err, file.Close())
	}
	return file, !stat.Mode().IsRegular(), nil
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
	}
	return e.say("imported %s, %v, into %s", count(imported.Members, "member", "members"),
		size(imported.Bytes), where)
}

func (e *env) importTree(store *catalog.Store, dir string, to ops.Path) error {
	bar := e.progress("reading")
	source, err := e.ReadTree(dir, bar.step)
	bar.close()
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w; import takes the folder first, then the path in the store", err)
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
	return e.say("imported %s, %v, into %s", count(imported.Members, "member", "members"),
		size(imported.Bytes), to)
}
