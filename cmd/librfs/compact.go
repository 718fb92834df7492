package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
)

func compactCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "compact LIB",
		Short: "Reorganize a library and shrink its file",
		Long: `Make each member contiguous, repack the indexes and shrink the file. The copy is
verified before it takes effect, and the command is safe to kill. It needs room on
the host for a second copy. Readers go on meanwhile, and writers wait.

History, checkpoints and inode numbers stay. To get back the space of deleted
members, first run 'librfs purge LIB --deleted'.`,
		Example: `  librfs compact PROD`,
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.withLibrary(writes, args[0], e.compact)
		},
	}
}

func (e *env) compact(name string, lib *core.Library) error {
	before, err := lib.Stats()
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	bar := e.progress("compacting")
	err = lib.Compact(e.ctx, bar.setBlocks)
	bar.close()
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	after, err := ops.Stats(lib)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	err = e.say("compacted %s from %v to %v, with %s verified",
		name, size(before.FileBytes), size(after.FileBytes), count(after.Members, "member", "members"))
	history := after.History.Bytes + after.MomentBytes
	if err != nil || history+after.CheckpointBytes <= after.UsedBytes/10 {
		return err
	}
	return e.say("history takes %v and checkpoints %v; 'librfs purge' and 'librfs checkpoint --delete' free those",
		size(history), size(after.CheckpointBytes))
}
