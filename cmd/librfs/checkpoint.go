package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
)

func checkpointCommand(e *env) *cobra.Command {
	var remove, asJSON bool
	command := &cobra.Command{
		Use:   "checkpoint LIB [NAME]",
		Short: "Take, list or delete checkpoints",
		Long: `Keep the present state of a library under NAME. That copies nothing, whatever the
library's size. LIB/.checkpoints/NAME shows the state read-only, on a mount and to
commands, and 'librfs backout' returns to it. Without NAME, list the checkpoints.`,
		Example: `  librfs checkpoint PROD FRIDAY
  librfs checkpoint PROD
  librfs checkpoint PROD FRIDAY --delete`,
		Args: cobra.RangeArgs(1, 2),
		RunE: func(_ *cobra.Command, args []string) error {
			if remove && len(args) == 1 {
				return errors.New("--delete needs the NAME of a checkpoint")
			}
			return e.withLibrary(len(args) == 2, args[0], func(name string, lib *core.Library) error {
				switch {
				case len(args) == 1:
					return checkpointError(name, e.listCheckpoints(lib, asJSON))
				case remove:
					return checkpointError(name, lib.DeleteCheckpoint(args[1]))
				}
				if err := lib.TakeCheckpoint(args[1]); err != nil {
					return checkpointError(name, err)
				}
				return e.say("took checkpoint %s/%s/%s", name, core.CheckpointsName, args[1])
			})
		},
	}
	command.Flags().BoolVar(&remove, "delete", false, "delete the checkpoint, and free what only it held")
	command.Flags().BoolVar(&asJSON, "json", false, "print the list as a JSON array")
	return command
}

func checkpointError(library string, err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%s: %w; 'librfs checkpoint %[1]s' lists the checkpoints", library, err)
	case errors.Is(err, fs.ErrExist):
		return fmt.Errorf("%s: %w; choose another name, or first --delete that one", library, err)
	}
	return ops.ParsePath(library).Wrap(err)
}

func (e *env) listCheckpoints(lib *core.Library, asJSON bool) error {
	all, err := ops.Checkpoints(lib)
	if err != nil {
		return err
	}
	return e.printRows(asJSON, func(out *rows) error {
		for _, c := range all {
			c.Taken = c.Taken.UTC()
			line := fmt.Sprintf("%s  commit %-6d %14s  %s",
				e.formatTime(c.Taken), c.Commit, count(c.Members, "member", "members"), printable.String(c.Name))
			if err := out.add(c, line); err != nil {
				return err
			}
		}
		return nil
	})
}
