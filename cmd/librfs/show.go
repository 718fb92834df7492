package main

import (
	"cmp"
	"fmt"
	"io"
	"path"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/libr"
)

// shown is a line of show.
type shown struct {
	Key   string `json:"key"`
	Value string `json:"value"`
	From  string `json:"from,omitempty"` // where it was set
}

func showCommand(e *env) *cobra.Command {
	var memberType string
	var asJSON bool
	command := &cobra.Command{
		Use:   "show PATH",
		Short: "Show the settings of a library, sublibrary, type or member",
		Long: `Show every setting that applies to PATH, and where each was set. For a member its
own attributes come first. For a library or sublibrary, what was set for types and
sublibraries in it comes last. 'librfs set --help' says what the keys mean.`,
		Example: `  librfs show PROD
  librfs show PROD/PAYROLL --type A
  librfs show --json PROD/PAYROLL/TAX.A`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.readPath(args[0], func(store *catalog.Store, p ops.Path) error {
				settings, err := ops.Show(store, p, ops.ShowOptions{Type: memberType, CodePage: libr.CodePage})
				if err != nil {
					return err
				}
				lines := e.shownLines(p.Library, settings)
				if asJSON {
					return e.printJSON(lines)
				}
				return e.print(func(w io.Writer) error { return printShown(w, lines) })
			})
		},
	}
	command.Flags().StringVar(&memberType, "type", "", "show what applies to the members of the type `T`")
	command.Flags().BoolVar(&asJSON, "json", false, "print a JSON array")
	return command
}

func (e *env) shownLines(library string, s ops.Shown) (lines []shown) {
	if !s.Info.IsDir() {
		lines = e.memberLines(s)
	}
	for _, own := range s.Own {
		lines = append(lines, shown{Key: own.Key, Value: own.Value})
	}
	for _, setting := range slices.Concat(s.Applying, s.Narrower) {
		lines = append(lines, shown{setting.Key, setting.Value, describeScope(library, setting.From)})
	}
	return lines
}

// describeScope returns the arguments by which set names a scope.
func describeScope(library string, scope *core.Scope) string {
	switch {
	case scope == nil:
		return "default"
	case scope.Type == "":
		return path.Join(library, scope.Sublibrary)
	}
	return path.Join(library, scope.Sublibrary) + " --type " + scope.Type
}

func (e *env) memberLines(s ops.Shown) (lines []shown) {
	add := func(key, value string) { lines = append(lines, shown{Key: key, Value: value}) }
	info, h := s.Info, s.History
	add("size", strconv.FormatInt(info.Size, 10))
	add("mode", fmt.Sprintf("%03o", info.Mode.Perm()))
	add("owner", e.userName(info.UID))
	add("created", e.formatTime(info.Created))
	add("modified", e.formatTime(info.Modified))
	add("lock", info.Lock)
	if !info.Mode.IsRegular() {
		return lines
	}
	var version, hold, page string
	if len(h.Versions) > 0 {
		version = ops.VersionLabel(h.Versions[len(h.Versions)-1])
	}
	if h.Hold != nil {
		hold = e.caller().DescribeHold(h.Hold)
	}
	if s.CodePage != 0 {
		page = fmt.Sprintf("%03d", s.CodePage)
	}
	var secondary []string
	for _, name := range h.SecondaryNames() {
		secondary = append(secondary, h.Notes[core.SecondaryNote+name.Name])
	}
	add("version", version)
	add("hold", hold)
	add("comment", h.Notes[core.CommentNote])
	add("codepage", page)
	add("secondary", strings.Join(secondary, ","))
	return lines
}

func printShown(out io.Writer, lines []shown) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, line := range lines {
		fmt.Fprintf(w, "%s\t%s", line.Key, printable.String(cmp.Or(line.Value, "-")))
		if line.From != "" {
			fmt.Fprintf(w, "\t(%s)", printable.String(line.From))
		}
		fmt.Fprintln(w)
	}
	return w.Flush()
}
