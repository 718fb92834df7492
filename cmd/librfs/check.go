package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/printable"
)

// exitDefects is the exit status for a library that is not sound.
const exitDefects exitStatus = 2

func checkCommand(e *env) *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:   "check LIB",
		Short: "Verify every block of a library",
		Long: `Read every index and member of a library and verify checksums, LBIDs, link counts,
counters and the free-space bitmap. The exit status is 0 if it is sound and 2 if
it has defects.`,
		Example: `  librfs check PROD`,
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.withLibrary(reads, args[0], func(name string, lib *core.Library) error {
				bar := e.progress("checking")
				report, err := lib.Check(e.ctx, func(done, total int64) { bar.set(done<<10, total<<10) })
				bar.close()
				if err != nil {
					return err
				} else if asJSON {
					report.Defects = append([]core.Defect{}, report.Defects...)
					err = e.printJSON(report)
				} else {
					err = e.print(func(w io.Writer) error { printReport(w, printable.String(name), report); return nil })
				}
				if err == nil && !report.Sound() {
					return exitDefects
				}
				return err
			})
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print the report as JSON")
	return command
}

func printReport(w io.Writer, name string, report core.Report) {
	for _, d := range report.Defects {
		fmt.Fprintf(w, "%s: %s\n", printable.String(d.Object), printable.String(d.Problem))
	}
	if report.Omitted > 0 {
		fmt.Fprintf(w, "and %d more\n", report.Omitted)
	}
	verdict := "is sound"
	if !report.Sound() {
		verdict = "has " + count(int64(len(report.Defects))+report.Omitted, "defect", "defects")
	}
	fmt.Fprintf(w, "%s %s: %s, %s and %s at commit %d\n", name, verdict, count(report.Members, "member", "members"),
		count(report.Directories, "directory", "directories"), count(report.Blocks, "block", "blocks"), report.Commit)
}
