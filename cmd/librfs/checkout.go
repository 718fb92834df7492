package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/ops"
)

func checkoutCommand(e *env) *cobra.Command {
	var options ops.CheckOutOptions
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
			return e.changePath(args[0], func(store *catalog.Store, p ops.Path) error {
				if cancel {
					return e.cancelHold(store, p, options.User)
				}
				return e.checkOut(store, p, options)
			})
		},
	}
	flags := command.Flags()
	flags.StringVar(&options.Into, "into", "",
		"work on a copy in the sublibrary `SUB`, which is defined if need be")
	flags.StringVar(&options.Version, "version", "", "start from version `V` (default: the current one)")
	flags.BoolVar(&cancel, "cancel", false, "end the hold without checking in")
	addUserFlag(command, &options.User)
	command.MarkFlagsMutuallyExclusive("cancel", "into")
	command.MarkFlagsMutuallyExclusive("cancel", "version")
	return command
}

func addUserFlag(command *cobra.Command, name *string) {
	command.Flags().StringVar(name, "user", "", "act for `USER`; only root and the owner of the library may")
}

func (e *env) checkOut(store *catalog.Store, p ops.Path, options ops.CheckOutOptions) error {
	// The sublibrary may be written as a path, as the shell completes it.
	options.Into = strings.Trim(strings.TrimPrefix(options.Into, p.Library+"/"), "/")
	result, err := ops.CheckOut(e.ctx, store, e.caller(), p, options)
	if err != nil {
		return err
	}
	text := fmt.Sprintf("checked out %s at version %s", p, ops.VersionLabel(result.Base))
	if options.Into != "" {
		text += "; work on " + result.Working.String()
	}
	return e.say("%s", text)
}

func (e *env) cancelHold(store *catalog.Store, p ops.Path, user string) error {
	ended, err := ops.CancelHold(e.ctx, store, e.caller(), p, user)
	if err != nil {
		return err
	}
	return e.say("ended the hold of %s on %s", e.userName(ended.By), p)
}
