package main

import (
	"fmt"
	"io"
	"slices"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
)

const mapRows = 16

// marks gives the character and terminal colour of each core.BlockKind.
var marks = [...]struct {
	char  byte
	color int
}{{'H', 37}, {'B', 35}, {'D', 33}, {'I', 36}, {'R', 34}, {'#', 32}, {'v', 95}, {'c', 94}, {'.', 90}}

func mapCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "map LIB",
		Short: "Draw the blocks of a library",
		Long: `Draw a library's file, each character standing for the commonest kind of block in
its range. Below follow the totals, how scattered members and free space are, and
the levels of each sublibrary's index.`,
		Example: `  librfs map PROD`,
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.withLibrary(reads, args[0], func(name string, lib *core.Library) error {
				width := min(max(e.Caller().Width-12, 16), 128) / 8 * 8
				m, err := lib.Map(e.ctx, width*mapRows)
				if err != nil {
					return fmt.Errorf("%s: %w", name, err)
				}
				return e.print(func(w io.Writer) error {
					fmt.Fprintf(w, "%s, %v a character\n\n", printable.String(name), size(m.CellBlocks*blockSize))
					e.drawMap(w, m, width)
					if !m.Sound {
						fmt.Fprintln(w, "The library has defects, and what they hide is drawn as free; "+
							"see 'librfs check'.")
					}
					sublibraries, err := ops.Sublibraries(lib)
					printSublibraries(w, sublibraries)
					return err
				})
			})
		},
	}
}

func (e *env) mark(kind int) string {
	if e.Caller().Color {
		return fmt.Sprintf("\x1b[%dm%c\x1b[0m", marks[kind].color, marks[kind].char)
	}
	return string(marks[kind].char)
}

func (e *env) drawMap(w io.Writer, m core.BlockMap, width int) {
	var totals [len(marks)]int64
	for i, cell := range m.Cells {
		if i%width == 0 {
			fmt.Fprintf(w, "%10v ", size(int64(i)*m.CellBlocks*blockSize))
		}
		fmt.Fprint(w, e.mark(slices.Index(cell, slices.Max(cell))))
		if i%width == width-1 || i == len(m.Cells)-1 {
			fmt.Fprintln(w)
		}
		for kind, n := range cell {
			totals[kind] += n
		}
	}
	fmt.Fprintln(w)
	for kind, n := range totals {
		if n > 0 {
			fmt.Fprintf(w, "  %s %-12v %10v\n", e.mark(kind), core.BlockKind(kind), size(n*blockSize))
		}
	}
	fmt.Fprintf(w, "\n%d of %s scattered; free space in %s, the largest %v\n",
		m.Scattered, count(m.Members, "member", "members"),
		count(m.FreeRanges, "range", "ranges"), size(m.LargestFree*blockSize))
}

func printSublibraries(out io.Writer, sublibraries []ops.SublibraryStats) {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if len(sublibraries) > 0 {
		fmt.Fprintf(w, "\nSublibrary\tEntries\tIndex levels\tReuse\n")
	}
	for _, sub := range sublibraries {
		reuse := ops.Reuse(sub.Immediate)
		fmt.Fprintf(w, "%s\t%d\t%d\t%s\n", printable.String(sub.Name), sub.Entries, sub.IndexLevels, reuse)
	}
	_ = w.Flush() // out is buffered, and keeps the error.
}
