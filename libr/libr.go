// Package libr runs the command language of the VSE Librarian on a store: bare
// commands, whole jobs with their job control, and the DOS/VS programs MAINT,
// CORGZ, DSERV, SSERV, RSERV, PSERV and CSERV.
//
// [Run] takes a reader and writers in place of SYSIPT, SYSLST and SYSPCH, and
// uses no other file but through [Tapes].
// Each command changes a library completely or not at all,
// and its part of the listing is written only when the change is on disk. No
// library is ever held for writing while a reader or writer is waited for.
//
// [RecordReader] and [WriteRecords] give a program the 80-byte EBCDIC records
// of a member.
package libr

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/libr/internal/spool"
)

// Return codes.
const (
	OK         = 0
	Difference = 2  // COMPARE or TEST found one; LOCK or UNLOCK found it already so
	Warning    = 4  // something was missing or already there, and was left alone
	Failed     = 8  // a command failed, and changed nothing
	Severe     = 16 // the run ended early
)

// A ScratchFile is temporary space that is gone once it is closed.
type ScratchFile = spool.File

// Options are the settings of a run. The zero value is ready, and prints nothing.
type Options struct {
	List io.Writer // SYSLST: the listing
	Log  io.Writer // SYSLOG: prompts, UNIT=SYSLOG, each failure, and what was passed over

	// Punch is SYSPCH; without it, PUNCH fails. If it has a Sync method, as a
	// file has, that is called before a later command changes a library.
	Punch io.Writer

	// Console, if set, is prompted for commands until INPUT SYSIPT turns to the deck.
	Console io.Reader

	// Tapes are for BACKUP, RESTORE, and jobs that assign SYSIPT or SYSIN to a tape.
	Tapes Tapes

	CodePage    int    // of EBCDIC cards, and for what text may hold; 0 means 1047
	Encoding    string // of the deck and of members that are not UTF-8, such as "cp850"; empty to detect it
	PunchEBCDIC bool   // punch 80-byte EBCDIC records instead of lines of UTF-8
	KeepTabs    bool   // store the tabs in member data instead of expanding them

	// Sublibrary, as LIBRARY.SUBLIBRARY, is accessed at the start of each step.
	Sublibrary string
	// Symbols gives values that no SETPARM changes.
	Symbols map[string]string
	// AssumeCode, if set, is taken for the return code of each step that is
	// passed over. Without it, a librarian step that depends on one is refused.
	AssumeCode *int

	// Atomic makes the run one transaction on one library. It is kept only if
	// no return code is above Warning.
	Atomic bool
	// DryRun lists what the run would do, and changes and punches nothing.
	DryRun bool
	// ReadOnly refuses every change, even if the store would take it.
	ReadOnly bool

	// UID and GID own what the run creates. The run acts for the user UID.
	UID, GID uint32
	// Umask is taken off the modes 0644 and 0755.
	Umask fs.FileMode
	// Scratch provides room for data that is too large to keep in memory.
	// Without it, a member's cards or a command's output may take 256 MiB.
	Scratch func() (ScratchFile, error)
	// Now is the clock, and gives listings their time zone. It may be nil.
	Now func() time.Time
}

// Run runs the commands or jobs in deck, and returns the highest return code.
// A command that fails is explained in the listing and is no error of Run. The
// error says why a run ended early, and then the code is Severe.
//
// When ctx ends, the command under way is undone and the earlier ones stay. One
// Read of deck or of the console may then outlast the call.
func Run(ctx context.Context, store *catalog.Store, deck io.Reader, options Options) (int, error) {
	r, err := newRun(ctx, store, options)
	if err != nil {
		return Severe, err
	}
	defer r.close()
	err = r.open(deck)
	if err == nil {
		err = r.readDeck()
	}
	if err = cmp.Or(r.end(err), err); err != nil {
		return Severe, err
	}
	return r.code, nil
}
