package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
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
			return e.withStore(reads, func(store *catalog.Store) error {
				p := parsePlace(args[0])
				lib, err := p.open(store)
				if err != nil {
					return err
				}
				lines, err := e.show(lib, p, memberType)
				if err != nil {
					return p.wrap(err)
				} else if asJSON {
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

func (e *env) show(lib *core.Library, p place, memberType string) (lines []shown, err error) {
	if p.within == "." && memberType == "" {
		stats, err := lib.Stats()
		if lines = []shown{{Key: "max-size", Value: "none"}}; err != nil {
			return nil, err
		} else if stats.MaxBytes > 0 {
			lines[0].Value = size(stats.MaxBytes).String()
		}
	}
	err = lib.View(func(tx *core.Tx) error {
		info, scope, err := settable(tx, p.within, memberType)
		switch {
		case err != nil:
		case !info.IsDir():
			_, scope.Type = core.SplitName(path.Base(p.within))
			lines, err = e.showMember(tx, p.within, info)
		case scope.Sublibrary != "" && scope.Type == "":
			lines = []shown{{Key: "reuse", Value: "automatic"}}
			if info.Immediate {
				lines[0].Value = "immediate"
			}
		}
		if err != nil {
			return err
		}
		settings, err := tx.Settings(scope)
		for _, s := range settings {
			line := shown{s.Key, s.Value, "default"}
			if s.From != nil {
				line.From = describeScope(p.library, *s.From)
			}
			lines = append(lines, line)
		}
		if err != nil || !info.IsDir() || memberType != "" {
			return err
		}
		narrower, err := settingsUnder(tx, scope)
		for _, s := range narrower {
			lines = append(lines, shown{s.Key, s.Value, describeScope(p.library, *s.From)})
		}
		return err
	})
	return lines, err
}

// settingsUnder returns what was set for the types and sublibraries in a scope.
func settingsUnder(tx *core.Tx, top core.Scope) ([]core.Setting, error) {
	all, err := ownSettings(tx)
	return slices.DeleteFunc(all, func(s core.Setting) bool {
		return *s.From == top || top.Sublibrary != "" && s.From.Sublibrary != top.Sublibrary
	}), err
}

// ownSettings returns every setting that was made in a library, each once.
func ownSettings(tx *core.Tx) (own []core.Setting, err error) {
	scopes, err := tx.Scopes()
	for _, scope := range scopes {
		settings, err := tx.Settings(scope)
		if err != nil {
			return nil, err
		}
		own = append(own, slices.DeleteFunc(settings, func(s core.Setting) bool { return s.From == nil || *s.From != scope })...)
	}
	return own, err
}

func describeScope(library string, scope core.Scope) string {
	if scope.Type == "" {
		return path.Join(library, scope.Sublibrary)
	}
	return path.Join(library, scope.Sublibrary) + " --type " + scope.Type
}

func (e *env) showMember(tx *core.Tx, within string, info core.Info) (lines []shown, err error) {
	add := func(key, value string) { lines = append(lines, shown{Key: key, Value: value}) }
	add("size", strconv.FormatInt(info.Size, 10))
	add("mode", fmt.Sprintf("%03o", info.Mode.Perm()))
	add("owner", e.userName(info.UID))
	add("created", e.formatTime(info.Created))
	add("modified", e.formatTime(info.Modified))
	add("lock", info.Lock)
	h, err := tx.History(within)
	if err != nil || !info.Mode.IsRegular() {
		return lines, err
	}
	var version, hold, page string
	if len(h.Versions) > 0 {
		version = versionLabel(h.Versions[len(h.Versions)-1])
	}
	if h.Hold != nil {
		hold = e.describeHold(h.Hold)
	}
	n, err := libr.CodePage(tx, info.ID)
	if n != 0 {
		page = fmt.Sprintf("%03d", n)
	}
	var names []string
	for _, s := range secondaryNames(h) {
		names = append(names, h.Notes[secondaryNote+s.Name])
	}
	add("version", version)
	add("hold", hold)
	add("comment", h.Notes[commentNote])
	add("codepage", page)
	add("secondary", strings.Join(names, ","))
	return lines, err
}

type secondaryName struct {
	Name      string `json:"name"`
	Attribute string `json:"attribute,omitempty"`
}

func secondaryNames(h core.History) (all []secondaryName) {
	for _, key := range slices.Sorted(maps.Keys(h.Notes)) {
		if name, ok := strings.CutPrefix(key, secondaryNote); ok {
			_, attribute, _ := strings.Cut(h.Notes[key], ":")
			all = append(all, secondaryName{name, attribute})
		}
	}
	return all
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
