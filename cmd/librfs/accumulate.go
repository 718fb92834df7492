package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
)

func accumulateCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "accumulate DIR",
		Short: "Merge the segments of a journal",
		Long: `Merge the closed segments of the journal in DIR into one that keeps only the last
write of each block. Recovery gets shorter, and can no longer stop between the
commits that were merged. The library may be in use meanwhile, or lost.`,
		Example: `  librfs accumulate /disk2/PROD.journal`,
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			// It needs no store, so it always runs in the caller's process.
			a, err := core.Accumulate(e.ctx, args[0])
			if err != nil {
				return fmt.Errorf("accumulating %s: %w", args[0], err)
			}
			if a.Segments < 2 {
				closed := count(int64(a.Segments), "closed segment", "closed segments")
				return e.say("nothing to merge: %s has %s", args[0], closed)
			}
			return e.sayAll([]string{
				fmt.Sprintf("merged %d segments of %v into one of %v", a.Segments, size(a.Before), size(a.After)),
				fmt.Sprintf("recovery can no longer stop from %s until just before %s",
					e.describeCommit(a.First), e.describeCommit(a.Last)),
			})
		},
	}
}
