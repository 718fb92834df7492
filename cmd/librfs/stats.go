package main

import (
	"cmp"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
)

// libraryStats is the output of stats --json.
type libraryStats struct {
	Library string `json:"library"`
	ops.LibraryStats
}

func statsCommand(e *env) *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:   "stats LIB",
		Short: "Show a library's space, index levels and buffer counters",
		Long: `Show a library's space, what history and checkpoints take of it, its journal, and
the levels of each sublibrary's index. The counters of reads, writes and buffers run
from when the library was opened, so they tell most while the store is mounted.`,
		Example: `  librfs stats PROD`,
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.withLibrary(reads, args[0], func(name string, lib *core.Library) error {
				figures, err := ops.Stats(lib)
				if err != nil {
					return fmt.Errorf("%s: %w", name, err)
				}
				stats := libraryStats{name, figures}
				if asJSON {
					return e.printJSON(stats)
				}
				return e.print(func(w io.Writer) error { return e.printStats(w, stats) })
			})
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print the figures as JSON")
	return command
}

func (e *env) printStats(out io.Writer, s libraryStats) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	limit := "no limit"
	if s.MaxBytes > 0 {
		limit = "at most " + size(s.MaxBytes).String()
	}
	fmt.Fprintf(w, "Library\t%s, commit %d of %s\n",
		printable.String(s.Library), s.Commit, e.formatTime(s.Committed))
	fmt.Fprintf(w, "Contents\t%s of %v in %s\n", count(s.Members, "member", "members"),
		size(s.MemberBytes), count(s.Directories, "directory", "directories"))
	fmt.Fprintf(w, "File\t%v, %s\n", size(s.FileBytes), limit)
	fmt.Fprintf(w, "Space\t%v used, %v being reclaimed, %v available\n",
		size(s.UsedBytes), size(s.WaitingBytes), size(s.AvailableBytes))
	fmt.Fprintf(w, "History\t%v in %s, %d named, %s\n",
		size(s.History.Bytes), count(s.History.Versions, "old version", "old versions"),
		s.History.Named, count(s.History.Deleted, "deleted member", "deleted members"))
	fmt.Fprintf(w, "Moments\t%d, with %v that only they hold; with the versions they may take %v\n",
		s.Moments, size(s.MomentBytes), size(s.HistoryBudget))
	fmt.Fprintf(w, "Checkpoints\t%d, with %v that only they hold\n", s.Checkpoints, size(s.CheckpointBytes))
	fmt.Fprintf(w, "Journal\t%s\n", printable.String(cmp.Or(s.Journal, "off")))
	fmt.Fprintf(w, "Device\t%d reads of %v, %d writes of %v, %d commits\n",
		s.Reads, size(s.BytesRead), s.Writes, size(s.BytesWritten), s.Commits)
	printPool(w, "Index", s.IndexPool)
	printPool(w, "Data", s.DataPool)
	err := w.Flush()
	printSublibraries(out, s.Sublibraries)
	return err
}

func printPool(w io.Writer, name string, p core.PoolStats) {
	fmt.Fprintf(w, "%s buffers\t%v of %v, %d hits, %d misses, %d evictions\n",
		name, size(p.Bytes), size(p.Limit), p.Hits, p.Misses, p.Evictions)
}
