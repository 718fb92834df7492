package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/cmd/librfs/internal/linediff"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/printable"
)

// Versions are compared by line in memory, up to these limits.
const (
	maxDiffBytes = 16 << 20
	maxDiffLines = 1_000_000
)

type differ struct {
	*env
	context  uint16
	color    string
	exitCode bool
}

// diffSide is one of the two things compared.
type diffSide struct {
	label string
	*io.SectionReader
}

func diffCommand(e *env) *cobra.Command {
	d := &differ{env: e}
	command := &cobra.Command{
		Use:   "diff PATH [V [V]]",
		Short: "Show what changed between two versions of a member",
		Long: `Print a unified diff: with no V of the last save, with one from that version to
the present, and with two from the first to the second. V is a number, a name,
*HIGH or PREFIX*HIGH.

On a terminal the diff is coloured and control characters are spelled out;
elsewhere it is exact, for patch. Of binary versions, and those above 16 MiB or a
million lines, it says only whether they differ.`,
		Example: `  librfs diff PROD/PAYROLL/TAX.A
  librfs diff PROD/PAYROLL/TAX.A 3
  librfs diff PROD/PAYROLL/TAX.A V001 '*HIGH'`,
		Args: cobra.RangeArgs(1, 3),
		RunE: func(_ *cobra.Command, args []string) error {
			if d.color != "auto" && d.color != "always" && d.color != "never" {
				return fmt.Errorf("--color is auto, always or never, not %q", d.color)
			} else if d.context == 0 {
				return errors.New("--unified is at least 1")
			}
			return e.viewPlace(args[0], func(p place, tx *core.Tx, within string) error {
				sides, err := diffSides(p, tx, within, args[1:])
				if err != nil {
					return err
				}
				return d.compare(p, sides[0], sides[1])
			})
		},
	}
	command.Flags().Uint16VarP(&d.context, "unified", "U", 3, "show `N` lines around each change")
	command.Flags().StringVar(&d.color, "color", "auto", "colour the diff: `WHEN` is auto, always or never")
	command.Flags().BoolVar(&d.exitCode, "exit-code", false, "exit with status 2 if the versions differ")
	return command
}

// diffSides returns what refs stand for. Before the first version that is kept,
// and after a deletion, there is nothing.
func diffSides(p place, tx *core.Tx, within string, refs []string) (sides [2]diffSide, err error) {
	h, err := p.history(tx, within)
	if err != nil {
		return sides, err
	}
	states := append([]core.Version{{}}, h.Versions...)
	if !states[len(states)-1].Current {
		states = append(states, core.Version{})
	}
	pair := states[len(states)-2:]
	if len(refs) == 0 && pair[0].Number == 0 && pair[1].Number > 1 {
		return sides, fmt.Errorf("%s: no version before %d is kept", p, pair[1].Number)
	}
	for i, v := range pair {
		if i < len(refs) {
			if v, err = p.version(h, refs[i]); err != nil {
				return sides, err
			}
		}
		sides[i] = diffSide{"/dev/null", io.NewSectionReader(strings.NewReader(""), 0, 0)}
		if v.Number != 0 {
			sides[i].label = printable.String(p.String()) + "\tversion " + printable.String(versionLabel(v))
			if sides[i].SectionReader, err = tx.ReadVersion(within, v.Number); err != nil {
				return sides, p.wrap(err)
			}
		}
	}
	return sides, nil
}

func (d *differ) compare(p place, from, to diffSide) error {
	same, err := d.same(from, to)
	if same || err != nil {
		return p.wrap(err)
	}
	before, whyNot, err := from.text()
	after, whyNotAfter, afterErr := to.text()
	if err = cmp.Or(err, afterErr); err != nil {
		return p.wrap(err)
	}
	if whyNot = cmp.Or(whyNot, whyNotAfter); whyNot != "" {
		oneLine := strings.NewReplacer("\t", " ").Replace
		err = d.say("%s and %s differ (%s)", oneLine(from.label), oneLine(to.label), whyNot)
	} else {
		var text string
		if text, err = linediff.Unified(from.label, to.label, before, after, int(d.context)); err == nil {
			err = d.print(func(w io.Writer) error { d.write(w, text); return nil })
		}
	}
	if err == nil && d.exitCode {
		return exitStatus(2)
	}
	return err
}

func (d *differ) same(a, b diffSide) (bool, error) {
	const piece = 128 << 10
	if a.Size() != b.Size() {
		return false, nil
	}
	x, y := make([]byte, piece), make([]byte, piece)
	for at := int64(0); at < a.Size(); at += piece {
		n := min(piece, a.Size()-at)
		_, errA := io.ReadFull(io.NewSectionReader(a, at, n), x[:n])
		_, errB := io.ReadFull(io.NewSectionReader(b, at, n), y[:n])
		if err := cmp.Or(errA, errB, d.ctx.Err()); err != nil || !bytes.Equal(x[:n], y[:n]) {
			return false, err
		}
	}
	return true, nil
}

// text returns the contents, or why they are not compared by line.
func (s diffSide) text() (text, whyNot string, err error) {
	if s.Size() > maxDiffBytes {
		return "", "above " + size(maxDiffBytes).String(), nil
	}
	var b strings.Builder
	b.Grow(int(s.Size()))
	switch _, err = io.Copy(&b, s); {
	case strings.Contains(b.String(), "\x00"):
		whyNot = "binary"
	case strings.Count(b.String(), "\n") > maxDiffLines:
		whyNot = "above a million lines"
	}
	return b.String(), whyNot, err
}

func (d *differ) write(w io.Writer, text string) {
	colored := d.color == "always" || d.color == "auto" && d.Caller().Color
	if !colored && !d.Caller().OutTerminal {
		fmt.Fprint(w, text)
		return
	}
	const bold, headLines = "1", 2
	colors, n := map[byte]string{'-': "31", '+': "32", '@': "36"}, 0
	for line := range strings.Lines(text) {
		color := colors[line[0]]
		if n++; n <= headLines {
			color = bold
		}
		if line = printable.Text(strings.TrimSuffix(line, "\n")); colored && color != "" {
			line = "\x1b[" + color + "m" + line + "\x1b[0m"
		}
		fmt.Fprintln(w, line)
	}
}
