package main

import (
	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
)

func backoutCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "backout LIB NAME",
		Short: "Return a library to a checkpoint",
		Long: `Return a library to the checkpoint NAME, with its history and settings. The present
state is first kept as a checkpoint, so a second backout undoes the first. To get
back only a part, use 'librfs copy' from LIB/.checkpoints/NAME instead.`,
		Example: `  librfs backout PROD FRIDAY`,
		Args:    cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.withLibrary(writes, args[0], func(name string, lib *core.Library) error {
				kept, err := lib.Backout(args[1])
				if err != nil {
					return checkpointError(name, err)
				}
				return e.say("%s is back at %s; to undo that, run: librfs backout %[1]s %[3]s", name, args[1], kept)
			})
		},
	}
}
