package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
)

// version is set by the linker in a package. Other builds have what the Go tool
// found in the repository.
var version string

func release() string {
	var built string
	if info, ok := debug.ReadBuildInfo(); ok {
		built = strings.TrimPrefix(info.Main.Version, "v")
	}
	return cmp.Or(version, built, "(devel)")
}

// describeSelf adds what derives from the program itself: its version, manual and
// completion. root has all its other commands by now.
func describeSelf(e *env, root *cobra.Command) {
	root.Version = fmt.Sprintf("%s (%s, %s/%s)", release(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	root.Flags().Bool("version", false, "print the version")
	root.AddCommand(completionCommand(e))
	if e.store == nil {
		root.AddCommand(manualCommand())
	}
	if len(e.args) > 0 && e.args[0] == cobra.ShellCompRequestCmd {
		e.addCompletion(root)
	}
}
