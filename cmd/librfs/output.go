package main

import (
	"fmt"
	"io"

	"github.com/librfs/librfs/internal/printable"
)

// say writes a line to standard output, with whatever names it has made safe.
func (e *env) say(format string, args ...any) error {
	_, err := fmt.Fprintln(e.Stdout(), printable.String(fmt.Sprintf(format, args...)))
	return err
}

// sayAll is say for each of many lines.
func (e *env) sayAll(lines []string) error {
	return e.print(func(w io.Writer) error {
		for _, line := range lines {
			fmt.Fprintln(w, printable.String(line))
		}
		return nil
	})
}

// problems reports the errors that a command goes on after.
type problems struct {
	e *env
	n int64
}

func (p *problems) add(err error) {
	if err != nil {
		p.n++
		p.e.complain(err)
	}
}

// result returns err, or failing that the exit status for the problems.
func (p *problems) result(err error) error {
	if err == nil && p.n > 0 {
		return exitStatus(1)
	}
	return err
}
