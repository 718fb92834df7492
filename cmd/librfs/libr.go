package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/libr"
)

// librFlags are the flags of the libr command.
type librFlags struct {
	deckFlags
	options               libr.Options
	symbols, tapes        []string
	assume                int
	interactive, readOnly bool
}

func librCommand(e *env) *cobra.Command {
	f := new(librFlags)
	command := &cobra.Command{
		Use:   "libr [DECK]",
		Short: "Run VSE Librarian commands or a whole job",
		Long: `Run the commands of the VSE Librarian in DECK, or on standard input, or at a
prompt if that is a terminal. DECK may be bare commands or whole jobs: their LIBR
steps run, and so do those of the DOS/VS programs MAINT, CORGZ, DSERV and xSERV.
Other steps and cards are named in the listing, and passed over. DECK may also be
an AWS or HET tape of cards.

The commands are ACCESS, BACKUP, CATALOG, CHANGE, COMPARE, CONNECT, COPY, DEFINE,
DELETE, GOTO, INPUT, LIST, LISTDIR, LOCK, MOVE, ON, PUNCH, RELEASE, RENAME,
RESTORE, SEARCH, TEST, UNLOCK and UPDATE. END leaves the prompt.

The exit status is the highest return code: 0 done, 2 a difference was found,
4 a warning, 8 a command failed, 16 the run ended early.`,
		Example: `  librfs libr install.job
  librfs libr --set SUB=PROD.TOOLS --dry-run install.job
  echo 'LISTDIR LIB=PROD' | librfs libr
  echo 'RESTORE * TAPE=SYS005 DATE=OLD' | librfs libr --tape SYS005=RFSLIB.AWS
  echo 'PUNCH *.A' | librfs libr --sublib PROD.PAYROLL --punch books.deck`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			if command.Flags().Changed("assume-rc") {
				f.options.AssumeCode = &f.assume
			}
			return f.run(e, args)
		},
	}
	f.add(command)
	f.addPunch(command)
	flags := command.Flags()
	flags.StringVar(&f.options.Sublibrary, "sublib", "", "access `LIB.SUB` at the start of each step")
	flags.StringArrayVar(&f.symbols, "set", nil,
		"give a symbol a value that no SETPARM changes, as `NAME=VALUE`; may be repeated")
	flags.StringArrayVar(&f.tapes, "tape", nil,
		"give BACKUP, RESTORE or SYSIPT a tape, as `UNIT=FILE`; repeat for other units, or further volumes of one")
	flags.IntVar(&f.assume, "assume-rc", 0, "take `N` for the return code of each step that is passed over")
	flags.BoolVar(&f.options.Atomic, "atomic", false,
		"make the run one transaction on one library, undone if any command fails")
	flags.BoolVar(&f.options.DryRun, "dry-run", false, "list what the run would do, and change nothing")
	flags.BoolVar(&f.readOnly, "read-only", false, "open the store for reading only, as beside a read-only mount")
	flags.BoolVarP(&f.interactive, "interactive", "i", false, "prompt for commands; INPUT SYSIPT turns to DECK")
	return command
}

func (f *librFlags) run(e *env, args []string) error {
	o := &f.options
	prompt := f.interactive || len(args) == 0 && e.Caller().InTerminal && !o.Atomic && !o.DryRun
	f.discard = o.DryRun
	mode := access(!f.readOnly)
	return e.runDeck(&f.deckFlags, mode, args, prompt, func(store *catalog.Store, s streams) (int, error) {
		o.Symbols = map[string]string{}
		for _, setting := range f.symbols {
			name, value, ok := strings.Cut(setting, "=")
			if !ok {
				return libr.Severe, fmt.Errorf("--set takes NAME=VALUE, not %q", setting)
			}
			o.Symbols[name] = value
		}
		if f.assume < 0 || f.assume > 4095 {
			return libr.Severe, errors.New("--assume-rc takes a number from 0 to 4095")
		}
		var err error
		if o.Tapes, err = e.librTapes(f.tapes); err != nil {
			return libr.Severe, err
		}
		for _, files := range o.Tapes.Units {
			if err := e.checkPunch(&f.deckFlags, files); err != nil {
				return libr.Severe, err
			}
		}
		if prompt {
			o.Console = e.Stdin()
		}
		caller := e.Caller()
		o.List, o.Log, o.Punch, o.Scratch = s.list, e.Stderr(), s.punch, s.scratch
		o.CodePage, o.Encoding, o.KeepTabs, o.PunchEBCDIC = int(f.codePage), f.encoding, f.keepTabs, f.ebcdic
		o.UID, o.GID, o.Umask, o.ReadOnly = caller.UID, caller.GID, caller.Umask, f.readOnly
		o.Now = func() time.Time { return time.Now().In(e.location()) }
		return libr.Run(e.ctx, store, s.deck, *o)
	})
}

// streams are what a run of a deck reads and writes.
type streams struct {
	deck        io.Reader // nil at a prompt, unless a deck is named too
	list, punch io.Writer // punch may be nil
	scratch     func() (libr.ScratchFile, error)
}
