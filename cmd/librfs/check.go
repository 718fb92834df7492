package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
)

// exitDefects is the exit status for a library that is not sound.
const exitDefects exitStatus = 2

func checkCommand(e *env) *cobra.Command {
	var repair, asJSON bool
	command := &cobra.Command{
		Use:   "check LIB",
		Short: "Verify every block of a library, and repair it",
		Long: `Read every index and member of a library and verify checksums, LBIDs, link counts,
counters and the free-space bitmap. The exit status is 0 if it is sound and 2 if
it has defects.

--repair rebuilds damaged indexes, corrects counters and frees leaked blocks. A
member that has lost its name or some of its bytes moves to the sublibrary LOST.
No readable data is discarded. The status is that of a new check afterwards.`,
		Example: `  librfs check PROD
  librfs check --repair PROD`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			err := e.withLibrary(access(repair), args[0], func(name string, lib *core.Library) error {
				result, err := e.check(lib, repair)
				if err != nil {
					return fmt.Errorf("%s: %w", name, err)
				}
				if e.store != nil {
					_ = ops.RecordCheck(e.store, name, result.Report) // Only the web view would miss it.
				}
				if asJSON {
					err = e.printJSON(result)
				} else {
					err = e.print(func(w io.Writer) error { result.print(w, printable.String(name)); return nil })
				}
				if err == nil && !result.Sound() {
					return exitDefects
				}
				return err
			})
			if errors.Is(err, core.ErrDamaged) { // too badly to be opened, or repaired
				e.note("%s", printable.Text(err.Error()))
				return exitDefects
			}
			return err
		},
	}
	command.Flags().BoolVar(&repair, "repair", false, "mend what is wrong")
	command.Flags().BoolVar(&asJSON, "json", false, "print the report as JSON")
	return command
}

type checkResult struct {
	core.Report
	Repairs []string `json:"repairs,omitempty"`
}

func (e *env) check(lib *core.Library, repair bool) (result checkResult, err error) {
	bar := e.progress("checking")
	defer bar.close()
	if result.Report, err = lib.Check(e.ctx, bar.setBlocks); err == nil && repair && !result.Sound() {
		if result.Repairs, err = lib.Repair(e.ctx, bar.setBlocks); err == nil {
			result.Repairs = append(result.Repairs, "wrote every copy of the header and the bitmap anew")
			result.Report, err = lib.Check(e.ctx, bar.setBlocks)
		}
	}
	result.Defects = append([]core.Defect{}, result.Defects...)
	return result, err
}

func (report checkResult) print(w io.Writer, name string) {
	for _, action := range report.Repairs {
		fmt.Fprintln(w, printable.String(action))
	}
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
	if !report.Sound() && report.Repairs == nil {
		fmt.Fprintf(w, "Copy its file for safety; then 'librfs check --repair %s' salvages all that is readable.\n",
			name)
	}
}
