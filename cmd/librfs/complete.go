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

// directive tells the shell what to do beside offering the names.
type directive = cobra.ShellCompDirective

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
		command.ValidArgsFunction = func(_ *cobra.Command, args []string, prefix string) ([]string, directive) {
			return e.complete(command, argumentWord(command, len(args)), prefix)
		}
	}
	if e.store != nil {
		return // Cobra never forgets a flag's function, and a mount lives long.
	}
	command.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		word, _ := pflag.UnquoteUsage(flag)
		if word == "PATH" { // In a flag that is a file of the host, not a path in the store.
			word = "FILE"
		}
		complete := func(c *cobra.Command, _ []string, prefix string) ([]string, directive) {
			return e.complete(c, word, prefix)
		}
		// It fails only for a flag that has a function of its own already.
		_ = command.RegisterFlagCompletionFunc(flag.Name, complete)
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

// complete returns what may continue prefix, where the usage has the given word.
func (e *env) complete(command *cobra.Command, word, prefix string) (names []string, then directive) {
	switch word {
	case "FILE", "DECK":
		return nil, cobra.ShellCompDirectiveDefault
	case "DIR":
		if command.Name() == "import" { // which takes a single file too
			return nil, cobra.ShellCompDirectiveDefault
		}
		return nil, cobra.ShellCompDirectiveFilterDirs
	case "PATH":
		names = e.pathsInTime(prefix, true)
	case "LIB":
		if command.Name() != "create" {
			names = e.librariesAmong(e.pathsInTime(prefix, true))
		}
	case "LIB.SUB":
		for _, name := range e.pathsInTime(strings.Replace(prefix, ".", "/", 1), false) {
			names = append(names, strings.TrimSuffix(strings.Replace(name, "/", ".", 1), "/"))
		}
	}
	lacksSublibrary := word == "LIB.SUB" && !strings.Contains(prefix, ".")
	if lacksSublibrary || slices.ContainsFunc(names, func(name string) bool { return strings.HasSuffix(name, "/") }) {
		then = cobra.ShellCompDirectiveNoSpace
	}
	return names, then | cobra.ShellCompDirectiveNoFileComp
}

// librariesAmong returns those of paths that are a library, without their slash, and the
// folders of the host that lead to one.
func (e *env) librariesAmong(paths []string) (names []string) {
	mounts := readMountTable()
	libraries, _ := catalog.Peek(e.completionStore())
	for _, path := range paths {
		name := strings.TrimSuffix(path, "/")
		if slices.Contains(libraries, name) {
			names = append(names, name)
			continue
		}
		onHost := expandLikeShell(path)
		switch p, inMount := mounts.locate(onHost); {
		case p.path == "" && mounts.leadsToMount(onHost):
			names = append(names, path)
		case inMount && !strings.Contains(p.path, "/"):
			names = append(names, name)
		}
	}
	return names
}

// completionStore returns the folder of the store whose names are offered.
func (e *env) completionStore() string {
	return (&env{storeFlag: expandLikeShell(e.storeFlag)}).newLocator().defaultStore()
}

// pathsInTime returns the paths that continue prefix, or none if that takes long. With
// onHost, those that lead into a mount are among them.
func (e *env) pathsInTime(prefix string, onHost bool) []string {
	if e.store != nil {
		return pathsFrom(e.store, prefix)
	}
	found := make(chan []string, 1)
	go func() {
		paths := e.lookUpPaths(prefix)
		if onHost {
			for _, path := range e.newLocator().hostPathsFrom(prefix) {
				if !slices.Contains(paths, path) {
					paths = append(paths, path)
				}
			}
		}
		found <- paths
	}()
	select {
	case names := <-found:
		return names
	case <-time.After(completionPatience):
		return nil
	}
}

// capturingHost is a host whose standard output goes to a buffer, and whose standard
// error is dropped.
type capturingHost struct {
	host.Host
	out *bytes.Buffer
}

func (c capturingHost) Stdout() io.Writer { return c.out }
func (capturingHost) Stderr() io.Writer   { return io.Discard }

// lookUpPaths returns the paths that continue prefix. It reads the store or, if that is
// mounted, has the mount complete an ls command. It does not wait for another command.
func (e *env) lookUpPaths(prefix string) []string {
	var answer bytes.Buffer
	asker := &env{
		ctx: e.ctx, Host: capturingHost{e.Host, &answer}, storeFlag: e.completionStore(),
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
	return lines[:max(0, len(lines)-2)] // The last line is cobra's directive, and no path.
}

// expandLikeShell expands the tilde and the variables in a folder that is still
// being typed.
func expandLikeShell(dir string) string {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return dir
	}
	if rest, ok := strings.CutPrefix(dir, "~/"); ok {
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
			}
			if err == nil {
				add(entry.Name, entry.Type.IsDir())
			}
		}
		return nil
	})
	if err != nil {
		// Given only some of the names, a shell would insert a common start that the others lack.
		return nil
	}
	return paths
}
