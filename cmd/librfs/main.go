// Command librfs keeps program libraries in crash-safe files, and mounts them as
// directories.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/printable"
)

func main() {
	paceCollector()
	// The first signal asks the command to stop; a second one kills it.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	e := &env{ctx: ctx, Host: host.NewLocal(ctx), args: os.Args[1:]}
	os.Exit(e.runAs(os.Args[0]))
}

// exitStatus ends a command that has already said all that there is to say.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// run runs the command line and returns its exit status.
func (e *env) run() int {
	root := rootCommand(e)
	root.SetArgs(e.args)
	root.SetOut(e.Stdout())
	root.SetErr(e.Stderr())
	command, err := root.ExecuteC()
	var status exitStatus
	switch {
	case err == nil:
		return 0
	case errors.As(err, &status):
		return int(status)
	case !e.started:
		err = fmt.Errorf("%w\nSee '%s --help'", err, command.CommandPath())
	case errors.Is(err, context.Canceled):
		err = errors.New("interrupted; the unfinished work was undone")
	}
	e.complain(err)
	return 1
}

// advice says what to do about an error, where its own text cannot.
var advice = []struct {
	err  error
	text string
}{
	{core.ErrDamaged, "'librfs check' lists all the damage, and 'librfs export' saves all that is readable"},
	{core.ErrNoSpace, "delete members, or free space on the host; 'librfs stats' shows the limit"},
	{syscall.EROFS, "a store on a read-only disk can be read, and mounted with --read-only"},
	{core.ErrNotHolder, "'librfs checkout' takes the hold, and 'librfs log' shows who has it"},
	{core.ErrLocked, "the LIBR command UNLOCK lifts the lock"},
}

func (e *env) complain(err error) {
	text := printable.Text(err.Error())
	for _, a := range advice {
		if errors.Is(err, a.err) {
			text += "; " + a.text
		}
	}
	e.note("%s", text)
}

// rootCommand returns librfs with all its commands. docs/contributing.md says how to add one.
func rootCommand(e *env) *cobra.Command {
	root := &cobra.Command{
		Use:   "librfs",
		Short: "Program libraries in crash-safe files, mounted as directories",
		Long: `librfs keeps program libraries, each in one crash-safe file, in a folder called
the store. A mount shows them as LIBRARY/SUBLIBRARY/MEMBER.TYPE, and commands
take paths in that form, or as any path that leads into a mount. Every command
works whether or not the store is mounted.`,
		Example: `  librfs mount --background mnt
  mkdir -p mnt/PROD/PAYROLL && cp TAX.A mnt/PROD/PAYROLL/
  librfs ls -l PROD/PAYROLL
  librfs unmount mnt`,
		SilenceUsage:  true,
		SilenceErrors: true,
		PersistentPreRunE: func(command *cobra.Command, args []string) error {
			e.started = true
			return e.locateArguments(command, args)
		},
	}
	root.PersistentFlags().StringVar(&e.storeFlag, "store", "",
		"the store's folder `DIR` (default $LIBRFS_STORE, else librfs in the XDG data folder)")
	if e.store != nil {
		root.PersistentFlags().StringArrayVar(&e.located, locatedFlag, nil, "")
		_ = root.PersistentFlags().MarkHidden(locatedFlag) // It fails only for an unknown flag.
	}
	for _, command := range []func(*env) *cobra.Command{
		createCommand, lsCommand, catCommand, importCommand, exportCommand, transmitCommand,
		checkCommand, statsCommand, mapCommand,
		logCommand, diffCommand, revertCommand, purgeCommand,
		checkoutCommand, checkinCommand, setCommand, showCommand, findCommand, copyCommand,
		checkpointCommand, backoutCommand, imageCommand, journalCommand,
		accumulateCommand, recoverCommand, replicateCommand, compactCommand, traceCommand,
		librCommand, libsCommand, dapsCommand,
	} {
		root.AddCommand(command(e))
	}
	if e.store == nil { // A mount does not run these for its clients.
		root.AddCommand(append(mountCommands(e), serveCommand(e))...)
	} else {
		root.AddCommand(answerCommand(e))
	}
	describeSelf(e, root)
	for _, command := range root.Commands() {
		explainUsage(command)
	}
	return root
}

// explainUsage makes a command that lacks a flag, or has too few or too many
// arguments, show what it takes.
func explainUsage(command *cobra.Command) {
	fits := command.Args
	command.Args = func(command *cobra.Command, args []string) error {
		err := cmp.Or(command.ValidateRequiredFlags(), command.ValidateFlagGroups())
		if fits(command, args) != nil {
			given := count(int64(len(args)), "argument", "arguments")
			err = fmt.Errorf("%s cannot run with %s", command.Name(), given)
		}
		if err != nil {
			example, _, _ := strings.Cut(strings.TrimSpace(command.Example), "\n")
			return fmt.Errorf("%w\nUsage:   %s\nExample: %s", err, command.UseLine(), example)
		}
		return nil
	}
}
