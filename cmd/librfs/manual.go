package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// The pages are written here and not by cobra/doc, which reads a help text as Markdown.
// That turns the * of a mask into a bullet, drops <A:F,X> as a tag, and runs tables
// together. It also leaves out the word for a flag's value.

func manualCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "manual DIR",
		Short:   "Write the man pages into a folder",
		Long:    `Write a man page for librfs and for each command into DIR, which is made if need be.`,
		Example: `  librfs manual ~/.local/share/man/man1`,
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o777); err != nil {
				return err
			}
			return writeManual(args[0], command.Root())
		},
	}
}

func writeManual(dir string, command *cobra.Command) error {
	for _, sub := range documented(command) {
		if err := writeManual(dir, sub); err != nil {
			return err
		}
	}
	return os.WriteFile(filepath.Join(dir, pageName(command)+".1"), manPage(command), 0o666)
}

func documented(command *cobra.Command) (subs []*cobra.Command) {
	for _, sub := range command.Commands() {
		if sub.IsAvailableCommand() {
			subs = append(subs, sub)
		}
	}
	return subs
}

func pageName(command *cobra.Command) string {
	return strings.ReplaceAll(command.CommandPath(), " ", "-")
}

var roffMarks = strings.NewReplacer(
	`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`, `"`, `\(dq`,
	"\n.", "\n\\&.", // A dot at the start of a line would begin a request.
)

// roff returns text in a form that prints as it is, and can be pasted into a shell.
func roff(text string) string { return roffMarks.Replace("\n" + text)[1:] }

const rootSections = `.SH ENVIRONMENT
.TP
.B LIBRFS_STORE
The store, unless \fB\-\-store\fR names one.
.TP
.B XDG_DATA_HOME
Holds the default store, \fIlibrfs\fR.
If it is not set, \fI\(ti/.local/share\fR does.
.SH SEE ALSO
.BR mount.fuse.librfs (8),
.I /usr/share/doc/librfs
`

func manPage(command *cobra.Command) []byte {
	name, use := pageName(command), command.UseLine()
	if command.HasSubCommands() {
		use = command.CommandPath() + " COMMAND [flags]"
	}
	page := fmt.Appendf(nil, ".TH %s 1 \"\" \"librfs %s\"\n.nh\n.ad l\n",
		roff(strings.ToUpper(name)), roff(release()))
	page = fmt.Appendf(page, ".SH NAME\n%s \\- %s\n.SH SYNOPSIS\n.B %s\n.SH DESCRIPTION\n",
		roff(name), roff(command.Short), roff(use))
	page = appendProse(page, command.Long)
	if command.HasSubCommands() {
		page = append(page, ".SH COMMANDS\n"...)
		for _, sub := range documented(command) {
			page = fmt.Appendf(page, ".TP\n.BR %s (1)\n%s\n", roff(pageName(sub)), roff(sub.Short))
		}
	}
	page = append(page, ".SH OPTIONS\n"...)
	for _, flags := range []*pflag.FlagSet{command.LocalFlags(), command.InheritedFlags()} {
		flags.VisitAll(func(flag *pflag.Flag) { page = appendFlag(page, flag) })
	}
	page = fmt.Appendf(page, ".SH EXAMPLES\n.EX\n%s\n.EE\n", roff(command.Example))
	if !command.HasParent() {
		return append(page, rootSections...)
	}
	return fmt.Appendf(page, ".SH SEE ALSO\n.BR %s (1)\n", roff(pageName(command.Parent())))
}

// appendProse fills the paragraphs of text, but keeps the shape of one that has
// indented lines.
func appendProse(page []byte, text string) []byte {
	for i, paragraph := range strings.Split(text, "\n\n") {
		if i > 0 {
			page = append(page, ".PP\n"...)
		}
		if strings.Contains("\n"+paragraph, "\n ") {
			page = fmt.Appendf(page, ".nf\n%s\n.fi\n", roff(paragraph))
		} else {
			page = fmt.Appendf(page, "%s\n", roff(paragraph))
		}
	}
	return page
}

func appendFlag(page []byte, flag *pflag.Flag) []byte {
	if flag.Hidden || flag.Name == "help" {
		return page
	}
	word, usage := pflag.UnquoteUsage(flag)
	names := "--" + flag.Name
	if flag.Shorthand != "" {
		names = "-" + flag.Shorthand + ", " + names
	}
	switch flag.DefValue {
	case "", "0", "false", "[]":
	default:
		if !strings.Contains(usage, "(default") {
			usage += " (default " + flag.DefValue + ")"
		}
	}
	return fmt.Appendf(page, ".TP\n\\fB%s\\fR \\fI%s\\fR\n%s\n", roff(names), roff(word), roff(usage))
}
