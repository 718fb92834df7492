package main

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
)

// The scripts that cobra makes pass the command line to eval, which would run a
// member's name as a command. These do not.
//
//go:embed completion
var completionScripts embed.FS

const (
	completionPatience = time.Second
	maxCompletions     = 10_000
)

func completionCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "completion SHELL",
		Short: "Print the completion script for bash, zsh or fish",
		Long: `Print a script that completes commands, flags, and the names of libraries,
sublibraries and members. SHELL is bash, zsh or fish.`,
		Example: `  source <(librfs completion bash)
  librfs completion fish > ~/.config/fish/completions/librfs.fish`,
		Args:      cobra.ExactArgs(1),
		ValidArgs: []string{"bash", "fish", "zsh"},
		RunE: func(_ *cobra.Command, args []string) error {
			script, err := completionScripts.ReadFile("completion/librfs." + args[0])
			if err != nil {
				return fmt.Errorf("there is completion for bash, zsh and fish, but not for %q", args[0])
			}
			_, err = e.Stdout().Write(script)
			return err
		},
	}
}

// addCompletion completes each argument by the word that stands for it in its
// command's Use line, and each flag by the word in its usage.
func (e *env) addCompletion(command *cobra.Command) {
	for _, sub := range command.Commands() {
		e.addCompletion(sub)
	}
	if !command.HasSubCommands() && command.ValidArgs == nil && command.ValidArgsFunction == nil {
		command.ValidArgsFunction = func(_ *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
			return e.complete(command, placeholder(command.Use, len(args)), prefix)
		}
	}
	if e.store != nil {
		return // Cobra never forgets a flag's function, and a mount lives long.
	}
	command.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		word, _ := pflag.UnquoteUsage(flag)
		if word == "PATH" { // of the host, in a flag
			word = "FILE"
		}
		// It fails only for a flag that completes itself.
		_ = command.RegisterFlagCompletionFunc(flag.Name, func(c *cobra.Command, _ []string, prefix string) ([]string, cobra.ShellCompDirective) {
			return e.complete(c, word, prefix)
		})
	})
}

var flagInUse = regexp.MustCompile(`\[-[^]]*\]|\s-\S+ \S+`)

// placeholder returns the word for argument n in a Use line, or "".
func placeholder(use string, n int) string {
	words := strings.Fields(flagInUse.ReplaceAllString(use, ""))[1:]
	if last := len(words) - 1; last >= 0 && n > last && strings.Contains(words[last], "...") {
		n = last
	} else if n > last {
		return ""
	}
	return strings.Trim(words[n], "[].")
}

func (e *env) complete(command *cobra.Command, word, prefix string) (names []string, directive cobra.ShellCompDirective) {
	onTape := command.Flags().Changed("tape")
	switch word {
	case "FILE", "DECK":
		return nil, cobra.ShellCompDirectiveDefault
	case "DIR":
		if command.Name() == "import" { // which takes a single file too
			return nil, cobra.ShellCompDirectiveDefault
		}
		return nil, cobra.ShellCompDirectiveFilterDirs
	case "PATH":
		if !onTape {
			names = e.namesSoon(prefix)
		}
	case "LIB":
		if command.Name() != "create" && !strings.Contains(prefix, "/") {
			for _, name := range e.namesSoon(prefix) {
				names = append(names, strings.TrimSuffix(name, "/"))
			}
		}
	case "LIB.SUB":
		for _, name := range e.namesSoon(strings.Replace(prefix, ".", "/", 1)) {
			names = append(names, strings.TrimSuffix(strings.Replace(name, "/", ".", 1), "/"))
		}
	}
	if word == "LIB.SUB" && !strings.Contains(prefix, ".") || slices.ContainsFunc(names, func(name string) bool { return strings.HasSuffix(name, "/") }) {
		directive = cobra.ShellCompDirectiveNoSpace
	}
	return names, directive | cobra.ShellCompDirectiveNoFileComp
}

// namesSoon returns the paths that continue prefix, or none if that takes long.
func (e *env) namesSoon(prefix string) []string {
	if e.store != nil {
		return pathsFrom(e.store, prefix)
	}
	found := make(chan []string, 1)
	go func() { found <- e.names(prefix) }()
	select {
	case names := <-found:
		return names
	case <-time.After(completionPatience):
		return nil
	}
}

// overheard is a host whose output is kept, and whose complaints are dropped.
type overheard struct {
	host.Host
	out *bytes.Buffer
}

func (o overheard) Stdout() io.Writer { return o.out }
func (overheard) Stderr() io.Writer   { return io.Discard }

// names reads the store or asks its mount. It does not wait for another command.
func (e *env) names(prefix string) []string {
	var answer bytes.Buffer
	asker := &env{
		ctx: e.ctx, Host: overheard{e.Host, &answer}, storeFlag: asShellWould(e.storeFlag),
		args: []string{cobra.ShellCompRequestCmd, "ls", "--", prefix},
	}
	store, err := asker.openStore(catalog.Options{ReadOnly: true}, func(dir string) error {
		if err := asker.forward(dir); !errors.Is(err, errNoMount) {
			return err
		}
		return catalog.ErrOwned
	})
	if err == nil {
		defer store.Close()
		return pathsFrom(store, prefix)
	}
	lines := strings.Split(answer.String(), "\n")
	return lines[:max(0, len(lines)-2)] // The directive ends them.
}

// asShellWould expands the tilde and the variables in a folder that is still
// being typed.
func asShellWould(dir string) string {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return dir
	} else if rest, ok := strings.CutPrefix(dir, "~/"); ok {
		dir = "${HOME}/" + rest
	}
	return os.ExpandEnv(dir)
}

// pathsFrom returns the paths that complete the last name in prefix, with a slash
// after a directory. It leaves out what cannot be read, or printed as it is.
func pathsFrom(store *catalog.Store, prefix string) (paths []string) {
	dir := prefix[:strings.LastIndexByte(prefix, '/')+1]
	add := func(name string, isDir bool) {
		if path := dir + name; strings.HasPrefix(path, prefix) && printable.String(path) == path {
			if isDir {
				path += "/"
			}
			paths = append(paths, path)
		}
	}
	p := ops.ParsePath(dir)
	if p.Library == "" {
		names, _ := store.Names()
		for _, name := range names {
			add(name, true)
		}
		return paths
	}
	deadline := time.Now().Add(completionPatience)
	err := p.View(store, func(tx *core.Tx) error {
		info, err := tx.Resolve(p.Within)
		if err != nil {
			return err
		}
		for entry, err := range tx.List(info.ID, "") {
			if len(paths) > maxCompletions || time.Now().After(deadline) {
				return errors.New("too many names")
			} else if err == nil {
				add(entry.Name, entry.Type.IsDir())
			}
		}
		return nil
	})
	if err != nil {
		return nil // From some of the names a shell would draw a wrong common start.
	}
	return paths
}
