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
)

func logCommand(e *env) *cobra.Command {
	var asJSON, named bool
	command := &cobra.Command{
		Use:   "log PATH",
		Short: "List the versions of a member",
		Long: `List the versions of a member, newest first: who saved each, when, its size, and
the name and comment that it got at check-in. A star marks the current one. PATH
may be that of a deleted member.`,
		Example: `  librfs log PROD/PAYROLL/TAX.A
  librfs log --named --json PROD/PAYROLL/TAX.A`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.readPath(args[0], func(store *catalog.Store, p ops.Path) error {
				h, err := ops.History(store, p)
				if err != nil {
					return err
				}
				if named {
					h.Versions = slices.DeleteFunc(h.Versions, func(v core.Version) bool { return v.Name == "" })
				}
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
