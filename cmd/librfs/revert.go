package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
)

func revertCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "revert PATH [V]",
		Short: "Bring back an old version, or a deleted member",
		Long: `Save version V of a member again, as a new version; nothing is taken out of the
history. V is a number, a name, *HIGH or PREFIX*HIGH. For a deleted member V may
be left out, and means its last version.`,
		Example: `  librfs revert PROD/PAYROLL/TAX.A 3
  librfs revert PROD/PAYROLL/DELETED.A`,
		Args: cobra.RangeArgs(1, 2),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.withPlace(args[0], func(p place, lib *core.Library) error {
				var result string
				err := e.update(lib, func(tx *core.Tx) (err error) {
					result, err = revert(tx, p, args[1:])
					return err
				})
				if err != nil {
					return err
				}
				return e.say("%s %s", p, result)
			})
		},
	}
}

func revert(tx *core.Tx, p place, ref []string) (result string, err error) {
	h, err := p.history(tx, p.within)
	if err != nil {
		return "", err
	}
	last := h.Versions[len(h.Versions)-1]
	v := last
	if len(ref) > 0 {
		v, err = p.version(h, ref[0])
	} else if last.Current {
		err = fmt.Errorf("%s is not deleted, so name the version to go back to; 'librfs log %[1]s' lists them", p)
	}
	if err == nil {
		err = p.wrap(tx.Revert(p.within, v.Number))
	}
	if err == nil {
		h, err = p.history(tx, p.within)
	}
	if err != nil {
		return "", err
	} else if now := h.Versions[len(h.Versions)-1]; now.Number != last.Number || !last.Current {
		return fmt.Sprintf("is back at version %s, saved as version %d", versionLabel(v), now.Number), nil
	}
	return "already has the contents of version " + versionLabel(v), nil
}
