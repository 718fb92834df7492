package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os/user"
	"path"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
)

func checkoutCommand(e *env) *cobra.Command {
	var into, version, forUser string
	var cancel bool
	command := &cobra.Command{
		Use:   "checkout PATH",
		Short: "Take the hold on a member",
		Long: `Record that you are working on a member, until 'librfs checkin'. With write
control on, no one else can change it meanwhile, and no one can without the hold.

The work is done on the member itself, or with --into on a copy in another
sublibrary of its library. --version starts it from an older version.

--cancel ends the hold and leaves the work where it is. The holder, the owner of
the library and root may cancel.`,
		Example: `  librfs checkout PROD/PAYROLL/TAX.A
  librfs checkout PROD/PAYROLL/TAX.A --into WORK --version V002
  librfs checkout PROD/PAYROLL/TAX.A --cancel`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.changeHold(args[0], forUser, func(p place, tx *core.Tx) (string, error) {
				if cancel {
					return e.cancelHold(p, tx)
				}
				return e.checkOut(p, tx, version, strings.Trim(strings.TrimPrefix(into, p.library+"/"), "/"))
			})
		},
	}
	command.Flags().StringVar(&into, "into", "", "work on a copy in the sublibrary `SUB`, which is defined if need be")
	command.Flags().StringVar(&version, "version", "", "start from version `V` (default: the current one)")
	command.Flags().BoolVar(&cancel, "cancel", false, "end the hold without checking in")
	addUserFlag(command, &forUser)
	command.MarkFlagsMutuallyExclusive("cancel", "into")
	command.MarkFlagsMutuallyExclusive("cancel", "version")
	return command
}

func addUserFlag(command *cobra.Command, name *string) {
	command.Flags().StringVar(name, "user", "", "act for `USER`; only root and the owner of the library may")
}

// changeHold runs fn in a transaction for the caller, or for the user that they
// name, and prints its result.
func (e *env) changeHold(arg, forUser string, fn func(place, *core.Tx) (string, error)) (err error) {
	caller := e.Caller().UID
	uid := caller
	if forUser != "" {
		if uid, err = lookUpUser(forUser); err != nil {
			return err
		}
	}
	return e.withPlace(arg, func(p place, lib *core.Library) error {
		var result string
		err := e.update(lib, func(tx *core.Tx) error {
			root, err := tx.Stat(core.Root)
			if err != nil {
				return p.wrap(err)
			} else if uid != caller && caller != 0 && caller != root.UID {
				return fmt.Errorf("only root and the owner of %s may act for another user", p.library)
			}
			tx.As(uid)
			result, err = fn(p, tx)
			return err
		})
		if err != nil {
			return err
		}
		return e.say("%s", result)
	})
}

func (e *env) checkOut(p place, tx *core.Tx, version, into string) (string, error) {
	h, err := p.history(tx, p.within)
	var base core.Version
	switch {
	case err != nil:
	case h.Hold != nil:
		err = fmt.Errorf("%s is already %s; 'librfs checkin' or 'librfs checkout --cancel' ends that", p, e.describeHold(h.Hold))
	case !h.Deleted.IsZero():
		err = fmt.Errorf("%s is deleted; 'librfs revert %[1]s' brings it back", p)
	case strings.Contains(into, "/"):
		err = fmt.Errorf("--into takes a sublibrary of %s, such as WORK", p.library)
	case version != "":
		base, err = p.version(h, version)
	default:
		base = h.Versions[len(h.Versions)-1]
	}
	if err != nil {
		return "", err
	}
	result := fmt.Sprintf("checked out %s at version %s", p, versionLabel(base))
	_, rest, _ := strings.Cut(p.within, "/")
	working := path.Join(p.library, into, rest)
	if err = tx.CheckOut(p.within, base.Number, into); into != "" && errors.Is(err, fs.ErrExist) {
		return "", fmt.Errorf("%s is in the way of the working copy; delete it, or name another sublibrary", working)
	} else if into != "" {
		result += "; work on " + working
	}
	return result, p.wrap(err)
}

func (e *env) cancelHold(p place, tx *core.Tx) (string, error) {
	h, err := tx.History(p.within)
	if err != nil {
		return "", p.wrap(err)
	} else if h.Hold == nil {
		return "", fmt.Errorf("%s is not checked out", p)
	}
	if err = tx.CancelHold(p.within); errors.Is(err, core.ErrNotHolder) {
		return "", fmt.Errorf("%s is %s; only they, the owner of the library or root may cancel that", p, e.describeHold(h.Hold))
	}
	return fmt.Sprintf("ended the hold of %s on %s", e.userName(h.Hold.By), p), p.wrap(err)
}

func (e *env) describeHold(hold *core.Hold) string {
	text := fmt.Sprintf("held by %s since %s", e.userName(hold.By), e.formatTime(hold.Since))
	if hold.Working != "" {
		text += ", with a working copy in " + hold.Working
	} else if hold.Origin != "" {
		text += ", as a working copy from " + hold.Origin
	}
	return text
}

// lookUpUser returns the number of a user who is given by name or by number.
func lookUpUser(name string) (uint32, error) {
	number := name
	if u, err := user.Lookup(name); err == nil {
		number = u.Uid
	}
	uid, err := strconv.ParseUint(number, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("there is no user %q; give a name or a number", name)
	}
	return uint32(uid), nil
}
