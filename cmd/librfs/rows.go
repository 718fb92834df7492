package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
)

// rows writes a listing as it is made, as lines or as one JSON array.
type rows struct {
	*bufio.Writer
	json   bool
	opened bool // the JSON array has been
}

// printRows runs fn, which adds the rows. The array is closed even if it fails.
func (e *env) printRows(asJSON bool, fn func(*rows) error) error {
	r := &rows{Writer: bufio.NewWriterSize(e.Stdout(), 128<<10), json: asJSON}
	err := fn(r)
	if asJSON && r.opened {
		fmt.Fprintln(r, "\n]")
	} else if asJSON && err == nil {
		fmt.Fprintln(r, "[]")
	}
	return cmp.Or(err, r.Flush())
}

// add writes value in JSON, or else text, which must be safe to print. A value that
// JSON cannot hold is left out whole.
func (r *rows) add(value any, text string) error {
	if !r.json {
		_, err := fmt.Fprintln(r, text)
		return err
	}
	encoded, err := json.Marshal(value)
	if err != nil {
		return err
	}
	separator := "["
	if r.opened {
		separator = ","
	}
	r.opened = true
	_, err = fmt.Fprintf(r, "%s\n  %s", separator, encoded)
	return err
}
