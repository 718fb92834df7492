package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/internal/timespec"
)

func logCommand(e *env) *cobra.Command {
	var asJSON, named bool
	var since, until string
	command := &cobra.Command{
		Use:   "log PATH",
		Short: "List the versions of a member, or what changed in a directory",
		Long: `List the versions of a member, newest first: who saved each, when, its size, and
the name and comment that it got at check-in. A star marks the current one. PATH
may be that of a deleted member.

Of a directory, list what changed in it from moment to moment, when and by whom, with
the time that 'librfs revert --at' takes to undo it.`,
		Example: `  librfs log PROD/PAYROLL/TAX.A
  librfs log PROD/PAYROLL --since 2h
  librfs log --named --json PROD/PAYROLL/TAX.A`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.readPath(args[0], func(store *catalog.Store, p ops.Path) error {
				period, err := timespec.Between(since, until, e.location())
				if err != nil {
					return err
				}
				if kind, _ := ops.KindOf(store, p); kind == ops.IsOther && !named {
					return e.logMoments(store, p, period, asJSON)
				}
				h, err := ops.History(store, p)
				if err != nil {
					return err
				}
				h.Versions = slices.DeleteFunc(h.Versions, func(v core.Version) bool {
					return named && v.Name == "" || !period.Contains(v.Saved)
				})
				slices.Reverse(h.Versions)
				if !asJSON {
					return e.print(func(w io.Writer) error { return e.printLog(w, h) })
				}
				all := []listedVersion{}
				for _, v := range h.Versions {
					all = append(all, e.listedVersion(v))
				}
				return e.printJSON(all)
			})
		},
	}
	command.Flags().BoolVar(&named, "named", false, "list only the versions that were checked in")
	command.Flags().StringVar(&since, "since", "", "only what is from `TIME` or later: "+timespec.Forms)
	command.Flags().StringVar(&until, "until", "", "only what is from `TIME` or earlier")
	command.Flags().BoolVar(&asJSON, "json", false, "print a JSON array with all the details")
	return command
}

// listedVersion is a version in JSON.
type listedVersion struct {
	Number  int64     `json:"number"`
	Name    string    `json:"name,omitempty"`
	Base    string    `json:"base,omitempty"`
	Comment string    `json:"comment,omitempty"`
	User    string    `json:"user"`
	UID     uint32    `json:"uid"`
	Saved   time.Time `json:"saved"`
	Size    int64     `json:"size"`
	Current bool      `json:"current"`
	Delta   bool      `json:"delta"`
}

func (e *env) listedVersion(v core.Version) listedVersion {
	return listedVersion{
		Number: v.Number, Name: v.Name, Base: v.Base, Comment: v.Comment, User: e.userName(v.By), UID: v.By,
		Saved: v.Saved.UTC(), Size: v.Size, Current: v.Current, Delta: v.Delta,
	}
}

func (e *env) printLog(out io.Writer, h core.History) error {
	if !h.Deleted.IsZero() {
		fmt.Fprintf(out, "deleted %s; 'librfs revert' brings it back\n", e.formatTime(h.Deleted))
	}
	if h.Hold != nil {
		fmt.Fprintln(out, printable.String(e.caller().DescribeHold(h.Hold)))
	}
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "  VERSION\tSAVED\tBY\tSIZE\tCOMMENT")
	for _, v := range h.Versions {
		mark, label := " ", ops.VersionLabel(v)
		if v.Current {
			mark = "*"
		}
		if v.Base != "" {
			label += " from " + v.Base
		}
		fmt.Fprintf(w, "%s %s\t%s\t%s\t%d",
			mark, printable.String(label), e.formatTime(v.Saved), e.userName(v.By), v.Size)
		indent := "\t"
		for line := range strings.Lines(v.Comment) {
			fmt.Fprint(w, indent, printable.String(strings.TrimSuffix(line, "\n")))
			indent = "\n\t\t\t\t"
		}
		if v.Comment == "" {
			fmt.Fprint(w, "\t-")
		}
		fmt.Fprintln(w)
	}
	return w.Flush()
}
