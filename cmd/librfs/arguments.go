package main

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/librfs/librfs/internal/ops"
)

// locatedFlag is a hidden flag by which a command tells the mount what its paths came to, as
// KEY=PATH. KEY is the number of an argument or the name of a flag.
const locatedFlag = "located"

// argument is a word of the command line that names something in a store.
type argument struct {
	key   string // as in locatedFlag
	word  string // what stands for it in the usage
	typed string
	set   func(string) error
}

// storeArguments returns the arguments and flags of a command whose usage calls them PATH,
// LIB, NEWLIB or MASK. In a flag only LIB counts.
func storeArguments(command *cobra.Command, args []string) (all []argument) {
	for i, typed := range args {
		switch word := argumentWord(command, i); word {
		case "PATH", "LIB", "NEWLIB", "MASK":
			set := func(text string) error { args[i] = text; return nil }
			all = append(all, argument{strconv.Itoa(i), word, typed, set})
		}
	}
	command.Flags().Visit(func(flag *pflag.Flag) {
		if word, _ := pflag.UnquoteUsage(flag); word == "LIB" && flag.Value.Type() == "string" {
			all = append(all, argument{flag.Name, word, flag.Value.String(), flag.Value.Set})
		}
	})
	return all
}

// argumentWord returns the word for argument n of a command, or "" for a path in an archive.
func argumentWord(command *cobra.Command, n int) string {
	fromArchive := command.Flags().Changed("tape") || command.Flags().Changed("archive")
	if fromArchive && command.Name() == "import" { // The flag takes the place of DIR.
		return placeholder(command.Use, n+1)
	}
	word := placeholder(command.Use, n)
	if fromArchive && word == "PATH" {
		return ""
	}
	return word
}

// locateArguments runs before every command. It puts each path that leads into a mount
// in the form LIBRARY/SUBLIBRARY/MEMBER, and settles which store is meant. A mount would
// wait for itself if it looked at such a path, so it is told the results instead.
func (e *env) locateArguments(command *cobra.Command, args []string) error {
	arguments := storeArguments(command, args)
	if e.store != nil {
		return e.applyLocated(arguments)
	}
	if command.Name() == "mount" || command.Name() == "unmount" || command.Hidden {
		return nil
	}
	l := e.newLocator()
	var store, namedBy string
	var previous argument
	for _, a := range arguments {
		p, err := l.find(a.typed, roleOf(command, a, previous, args))
		if err != nil {
			return err
		}
		if store == "" {
			store, namedBy = p.store, a.typed
		} else if p.store != "" && !sameFolder(p.store, store) {
			return fmt.Errorf("%s is in the store %s, and %s in %s; a command works on one, so use cp, "+
				"or export and import",
				namedBy, store, a.typed, p.store)
		}
		previous = a
		if p.path == a.typed {
			continue
		}
		if a.word == "PATH" && strings.HasSuffix(a.typed, "/") {
			p.path += "/"
		}
		if err := a.set(p.path); err != nil {
			return err
		}
		e.args = append([]string{"--" + locatedFlag + "=" + a.key + "=" + p.path}, e.args...)
	}
	e.foundStore = cmp.Or(store, l.defaultStore())
	return nil
}

// roleOf returns the role of a, which follows previous. args are as located so far.
func roleOf(command *cobra.Command, a, previous argument, args []string) role {
	switch name := command.Name(); {
	case a.word == "MASK":
		return searchMask
	case a.word == "NEWLIB", name == "create", name == "libs" && a.key == "to":
		return newLibrary
	case a.word == "LIB", name == "import":
		return library
	case name != "copy" || a.key == "0":
		return presentOrDeleted
	case ops.ParsePath(args[0]).Within == ".":
		return newLibrary
	case args[0] != previous.typed && !strings.Contains(strings.TrimSuffix(a.typed, "/"), "/"):
		return presentOrDeleted // as in: copy TAX.A OLDTAX.A
	}
	return library
}

func (e *env) applyLocated(arguments []argument) error {
	for _, pair := range e.located {
		key, path, _ := strings.Cut(pair, "=")
		for _, a := range arguments {
			if a.key != key {
				continue
			}
			if err := a.set(path); err != nil {
				return err
			}
		}
	}
	return nil
}
