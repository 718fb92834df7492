package main

import (
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
)

func createCommand(e *env) *cobra.Command {
	var maxSize size
	var device string
	command := &cobra.Command{
		Use:   "create LIB",
		Short: "Define a library",
		Long: `Define an empty library. On a mount, mkdir does the same without the options.

A library's file grows and shrinks with what it holds. With --device the library
lies on a blank block device instead, and the store keeps a link to it.`,
		Example: `  librfs create PROD
  librfs create SCRATCH --max-size 500M
  librfs create SHARED --device /dev/rbd/pool/shared`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			if device != "" && !filepath.IsAbs(device) {
				device = filepath.Join(e.Caller().Dir, device)
			}
			return e.withStore(writes, func(store *catalog.Store) error {
				definition := catalog.Definition{
					Root: e.caller().NewDirectory(), MaxSize: int64(maxSize), Device: device,
				}
				_, err := store.Create(args[0], definition)
				return err
			})
		},
	}
	command.Flags().Var(&maxSize, "max-size",
		"the most that the library may grow to, from 2M (default: no limit)")
	command.Flags().StringVar(&device, "device", "", "put the library on the block device `PATH`")
	return command
}
