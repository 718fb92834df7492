package main

import (
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/libr/univac"
)

const univacLibraries = `The five kinds of library are the sublibraries LOAD, RESERVE, COPY, SOURCE and
PROC1 to PROC251, and a module is a member with no type.

The exit status is 0 when all was done, 4 after a warning, 8 if a statement
failed, and 16 if the run ended early.`

func libsCommand(e *env) *cobra.Command {
	var f deckFlags
	var volumes univac.Volumes
	var objects string
	command := &cobra.Command{
		Use:   "libs --from LIB --to LIB [DECK]",
		Short: "Run a UNIVAC 9400 LIBS deck: make a new master from an old one",
		Long: `Run the LIB, ADD, DEL, CPY and COR statements in DECK, or on standard input. The
old master never changes, and the new one appears whole or not at all.

` + univacLibraries,
		Example: `  librfs libs --from MASTER1 --to MASTER2 --alt VENDOR --objects ./build update.deck
  librfs libs --to MASTER1 first.deck     # a deck that starts with LIB INIT`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.runDeck(&f, writes, args, false, func(store *catalog.Store, s streams) (int, error) {
				if objects != "" {
					volumes.Objects = callerFolder{e.Host, objects}
				}
				return univac.LIBS(e.ctx, store, volumes, s.deck, e.univacOptions(f, s))
			})
		},
	}
	f.add(command)
	flags := command.Flags()
	flags.StringVar(&volumes.From, "from", "", "the old master `LIB` (LIBIN)")
	flags.StringVar(&volumes.To, "to", "", "the new master `LIB` (LIBOUT), which must not exist")
	flags.StringVar(&volumes.Alt, "alt", "", "the alternate master `LIB` (ALTLIB)")
	flags.StringVar(&objects, "objects", "", "the folder `DIR` of phases and object modules (OBJFIL)")
	return command
}

func dapsCommand(e *env) *cobra.Command {
	var f deckFlags
	command := &cobra.Command{
		Use:   "daps LIB [DECK]",
		Short: "Run a UNIVAC 9400 DAPS deck: display and punch modules",
		Long: `Run the DIS, PCH and PUD statements in DECK, or on standard input, on the master
LIB. It changes nothing.

` + univacLibraries,
		Example: `  echo 'DIS DIR' | librfs daps MASTER2
  echo 'PCHS PAY.ALL' | librfs daps MASTER2 --punch pay.cards`,
		Args: cobra.RangeArgs(1, 2),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.runDeck(&f, reads, args[1:], false, func(store *catalog.Store, s streams) (int, error) {
				return univac.DAPS(e.ctx, store, args[0], s.deck, e.univacOptions(f, s))
			})
		},
	}
	f.add(command)
	f.addPunch(command)
	_ = command.Flags().MarkHidden("keep-tabs") // It stores nothing.
	return command
}

func (e *env) univacOptions(f deckFlags, s streams) univac.Options {
	caller := e.Caller()
	return univac.Options{
		List: s.list, Log: e.Stderr(), Punch: s.punch, Scratch: s.scratch,
		CodePage: int(f.codePage), Encoding: f.encoding, PunchEBCDIC: f.ebcdic, KeepTabs: f.keepTabs,
		UID: caller.UID, GID: caller.GID, Umask: caller.Umask,
	}
}

// callerFolder is a folder of the caller's as an [fs.ReadDirFS].
type callerFolder struct {
	host host.Host
	dir  string
}

func (f callerFolder) Open(name string) (fs.File, error) {
	if !fs.ValidPath(name) {
		return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrInvalid}
	}
	return f.host.OpenFile(filepath.Join(f.dir, name), os.O_RDONLY)
}

func (f callerFolder) ReadDir(dir string) ([]fs.DirEntry, error) {
	names, err := f.host.ReadDir(filepath.Join(f.dir, dir))
	entries := make([]fs.DirEntry, len(names))
	for i, name := range names {
		entries[i] = callerEntry{f, filepath.ToSlash(filepath.Join(dir, name))}
	}
	return entries, err
}

// A callerEntry opens its file only when asked for more than its name.
type callerEntry struct {
	folder callerFolder
	path   string
}

func (c callerEntry) Name() string               { return filepath.Base(c.path) }
func (c callerEntry) Info() (fs.FileInfo, error) { return fs.Stat(c.folder, c.path) }
func (c callerEntry) IsDir() bool                { return c.Type().IsDir() }

func (c callerEntry) Type() fs.FileMode {
	if info, err := c.Info(); err == nil {
		return info.Mode().Type()
	}
	return fs.ModeIrregular
}
