package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/linediff"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/internal/timespec"
)

type differ struct {
	*env
	context  uint16
	color    string
	exitCode bool
	brief    bool
}

func diffCommand(e *env) *cobra.Command {
	d := &differ{env: e}
	command := &cobra.Command{
		Use:   "diff PATH [V [V]]",
		Short: "Show what changed between two versions, or two times",
		Long: `Print a unified diff: with no V of the last save, with one from that version to
the present, and with two from the first to the second. V is a number, a name,
*HIGH or PREFIX*HIGH.

For a directory V is a time, as 'librfs revert --at' takes it, and the diff covers all
that is in it. A member takes times too.

On a terminal the diff is coloured and control characters are spelled out;
elsewhere it is exact, for patch. Of binary versions, and those above 16 MiB or a
million lines, it says only whether they differ.`,
		Example: `  librfs diff PROD/PAYROLL/TAX.A
  librfs diff PROD/PAYROLL/TAX.A 3
  librfs diff PROD/PAYROLL/TAX.A V001 '*HIGH'
  librfs diff PROD/PAYROLL 2026-03-02 2h`,
		Args: cobra.RangeArgs(1, 3),
		RunE: func(_ *cobra.Command, args []string) error {
			if d.color != "auto" && d.color != "always" && d.color != "never" {
				return fmt.Errorf("--color is auto, always or never, not %q", d.color)
			}
			if d.context == 0 {
				return errors.New("--unified is at least 1")
			}
			return e.readPath(args[0], func(store *catalog.Store, p ops.Path) error {
				return d.run(store, p, args[1:])
			})
		},
	}
	command.Flags().Uint16VarP(&d.context, "unified", "U", 3, "show `N` lines around each change")
	command.Flags().StringVar(&d.color, "color", "auto", "colour the diff: `WHEN` is auto, always or never")
	command.Flags().BoolVarP(&d.brief, "brief", "q", false, "between two times, only list what differs")
	command.Flags().BoolVar(&d.exitCode, "exit-code", false, "exit with status 2 if the versions differ")
	return command
}

func (d *differ) run(store *catalog.Store, p ops.Path, refs []string) error {
	times, timesErr := d.parseTimes(refs)
	if kind, _ := ops.KindOf(store, p); kind == ops.IsOther {
		if timesErr != nil {
			return fmt.Errorf("%s has no versions, so give times: %w", p, timesErr)
		}
		return d.runTimes(store, p, times)
	} else if kind == ops.IsMember && timesErr == nil && len(refs) > 0 && !areVersions(store, p, refs) {
		return d.runTimes(store, p, times)
	}
	c, err := ops.Compare(d.ctx, store, p, refs...)
	if err != nil || c.Same {
		return err
	}
	if err := d.show(diffLabel(p, c.From), diffLabel(p, c.To), c); err != nil {
		return err
	}
	if d.exitCode {
		return exitStatus(2)
	}
	return nil
}

func areVersions(store *catalog.Store, p ops.Path, refs []string) bool {
	h, _ := ops.History(store, p)
	return !slices.ContainsFunc(refs, func(ref string) bool {
		_, err := h.Find(ref)
		return err != nil
	})
}

func (d *differ) parseTimes(refs []string) (ops.Between, error) {
	var times [2]time.Time
	for i, ref := range refs {
		period, err := timespec.Parse(ref, d.location())
		if err != nil {
			return ops.Between{}, err
		}
		times[i] = period.Last
	}
	return ops.Between{From: times[0], To: times[1], Zone: d.location()}, nil
}

// runTimes shows how all that is at or under p differs between two times.
func (d *differ) runTimes(store *catalog.Store, p ops.Path, times ops.Between) error {
	differs := false
	err := ops.CompareTimes(d.ctx, store, p, times, func(change ops.TreeDiff) error {
		differs = true
		if d.brief || change.Kind == ops.Touched || !cmp.Or(change.After, change.Before).Mode.IsRegular() {
			return d.say("%s", describeChange(change.Change))
		}
		c, err := change.Compare()
		if err != nil {
			return err
		}
		if c.Same { // An empty member has come or gone.
			return d.say("%s", describeChange(change.Change))
		}
		label := func(side *core.Info, m core.Moment) string {
			if side == nil {
				return "/dev/null"
			}
			return printable.String(change.Path.String()) + "\t" + d.formatTime(m.Time)
		}
		return d.show(label(change.Before, change.From), label(change.After, change.To), c)
	})
	if err == nil && differs && d.exitCode {
		return exitStatus(2)
	}
	return err
}

// diffLabel returns what the head of a diff calls a version.
func diffLabel(p ops.Path, v core.Version) string {
	if v.Number == 0 {
		return "/dev/null"
	}
	return printable.String(p.String()) + "\tversion " + printable.String(ops.VersionLabel(v))
}

func (d *differ) show(from, to string, c ops.Comparison) error {
	if c.WhyNoText != "" {
		oneLine := strings.NewReplacer("\t", " ").Replace
		return d.say("%s and %s differ (%s)", oneLine(from), oneLine(to), c.WhyNoText)
	}
	text, err := linediff.Unified(from, to, c.Before, c.After, int(d.context))
	if err != nil {
		return err
	}
	return d.print(func(w io.Writer) error {
		d.write(w, text)
		return nil
	})
}

func (d *differ) write(w io.Writer, text string) {
	colored := d.color == "always" || d.color == "auto" && d.Caller().Color
	if !colored && !d.Caller().OutTerminal {
		fmt.Fprint(w, text)
		return
	}
	const bold, headLines = "1", 2
	colors := map[byte]string{'-': "31", '+': "32", '@': "36"}
	n := 0
	for line := range strings.Lines(text) {
		color := colors[line[0]]
		if n < headLines {
			color = bold
		}
		n++
		line = printable.Text(strings.TrimSuffix(line, "\n"))
		if colored && color != "" {
			line = "\x1b[" + color + "m" + line + "\x1b[0m"
		}
		fmt.Fprintln(w, line)
	}
}
