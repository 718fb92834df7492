package main

import (
	"fmt"
	"strings"

	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/tape"
)

// librTapes returns the caller's files as the tapes of a run, with the units
// that bindings of the form UNIT=FILE name.
func (e *env) librTapes(bindings []string) (libr.Tapes, error) {
	units := map[string][]string{}
	for _, binding := range bindings {
		unit, file, _ := strings.Cut(binding, "=")
		if file == "" {
			return libr.Tapes{}, fmt.Errorf("--tape takes UNIT=FILE, as in SYS005=backup.aws, not %q", binding)
		}
		unit = strings.ToUpper(unit)
		units[unit] = append(units[unit], file)
	}
	return libr.Tapes{
		Units: units,
		Open: func(name string, flag int) (tape.File, error) {
			return e.OpenFile(name, flag)
		},
		// BACKUP reads the file that it replaces, and refuses what is no tape.
		Create: func(name string) (libr.NewTape, error) { return e.Create(name, 0o666, "") },
		Remote: e.store != nil,
		Progress: func(label string) (func(done, total int64), func()) {
			bar := e.progress(label)
			return bar.set, bar.close
		},
	}, nil
}
