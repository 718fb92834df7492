//go:build linux

package test

import (
	"regexp"
	"strings"
	"testing"
)

// section returns the indented lines under a heading of a command's help.
func section(help, heading string) string {
	_, rest, _ := strings.Cut(help, "\n"+heading+"\n")
	return regexp.MustCompile(`^(?:\n? .*\n)*`).FindString(rest)
}

// commands returns every command but cobra's own help.
func (w *world) commands() (names []string) {
	for line := range strings.Lines(w.sh(`librfs __complete '' 2>/dev/null`)) {
		if name, _, ok := strings.Cut(line, "\t"); ok && name != "help" {
			names = append(names, name)
		}
	}
	if len(names) < 15 {
		w.t.Fatalf("found only the commands %q", names)
	}
	return names
}

func TestEveryCommandHasHelp(t *testing.T) {
	w := newWorld(t)
	for _, name := range append(w.commands(), "") {
		help := w.sh("librfs " + name + " --help")
		call := regexp.MustCompile(`librfs ` + name + `\b[^|#;&\n]*`)
		examples := call.FindAllString(section(help, "Examples:"), -1)
		if len(examples) == 0 || strings.HasPrefix(help, "Usage:") {
			t.Errorf("librfs %s lacks a description or an example of its own:\n%s", name, help)
		}
		for _, flag := range regexp.MustCompile(` --?[a-z][a-z-]*`).FindAllString(strings.Join(examples, " "), -1) {
			flags := section(help, "Flags:") + section(help, "Global Flags:")
			if name != "" && !regexp.MustCompile(flag+`[ ,]`).MatchString(flags) {
				t.Errorf("an example of librfs %s has the unknown flag%s", name, flag)
			}
		}
		w.fails("librfs "+name+" --no-such-flag", strings.TrimSpace("See 'librfs "+name)+" --help'")
	}
}

func TestManual(t *testing.T) {
	needTools(t, "man")
	w := newWorld(t)
	w.sh(`librfs manual man/man1`)
	for _, name := range w.commands() {
		page := w.sh(`MANWIDTH=200 man --warnings -M man librfs-` + name + ` 2> warnings; test ! -s warnings || { cat warnings; false; }`)
		help := w.sh("librfs " + name + " --help")
		description, _, _ := strings.Cut(help, "\nUsage:")
		words := func(text string) string { return strings.Join(strings.Fields(text), " ") }
		if !strings.Contains(words(page), words(description)) {
			t.Errorf("the page of %s does not have its description word for word:\n%s", name, page)
		}
		for line := range strings.Lines(section(help, "Examples:")) {
			if !strings.Contains(page, strings.TrimSpace(line)) {
				t.Errorf("the page of %s lacks the example %q:\n%s", name, line, page)
			}
		}
	}
}
