//go:build linux

package test

import (
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// oddNames each start with a letter of their own.
var oddNames = []string{"a b.A", "b$(touch RAN).A", "c`touch RAN`.A", "d;touch RAN", "e'\"\\.A", "f:=@.A", "g*?[x]{y,z}", "h!!#~&'", "iß.A"}

func completionWorld(t *testing.T) *world {
	w := newWorld(t)
	w.sh(`mkdir -p src/folder local; touch src/TAX.A src/TAX.OBJ src/folder/IN.A src/$'z\e[2J' src/$'z\nz' src/$'z\xff' deck.jcl`)
	for _, name := range oddNames {
		w.must(os.WriteFile(w.path("src", name), nil, 0o644))
	}
	w.sh(`librfs import src PROD/PAYROLL; librfs create TEST; librfs create --store other ELSE`)
	return w
}

func TestCompletion(t *testing.T) {
	w := completionWorld(t)
	run := func() {
		for words, want := range map[string]string{
			`ls ''`:                       "PROD/ TEST/ :6",
			`ls -l PROD/`:                 "PROD/PAYROLL/ :6",
			`cat X PROD/PAYROLL/T`:        "PROD/PAYROLL/TAX.A PROD/PAYROLL/TAX.OBJ :4",
			`cat PROD/PAYROLL/folder/`:    "PROD/PAYROLL/folder/IN.A :4",
			`cat PROD/PAYROLL/z`:          ":4",
			`cat PROD/PAYROLL/TAX.A/`:     ":4",
			`cat NONE/`:                   ":4",
			`ls PROD ''`:                  ":4",
			`ls --tape t ''`:              ":4",
			`check ''`:                    "PROD TEST :4",
			`check PROD/`:                 ":4",
			`check --store other ''`:      "ELSE :4",
			`check --store '~/other' ''`:  "ELSE :4",
			`check --store missing ''`:    ":4",
			`libs --from P`:               "PROD :4",
			`libs --from PROD --to X ''`:  ":0",
			`libr --sublib P`:             "PROD. :6",
			`libr --sublib PROD.`:         "PROD.PAYROLL :4",
			`diff PROD/P`:                 "PROD/PAYROLL/ :6",
			`image PROD ''`:               ":0",
			`recover X --journal ''`:      ":16",
			`import ''`:                   ":0",
			`import src T`:                "TEST/ :6",
			`export PROD ''`:              ":16",
			`create X --device /dev/loop`: ":0",
		} {
			w.wantOutput(`HOME=$PWD librfs __complete `+words+` 2>/dev/null | xargs; test ! -e missing`, want+"\n")
		}
	}
	run()
	// A store that another command has, or whose mount hangs, gives no names.
	const nothing = `timeout 20 librfs __complete ls PROD/ 2>/dev/null`
	w.wantOutput(`flock store `+nothing, ":4\n")
	w.mount("--read-only")
	run()
	w.remount()
	run()
	w.must(w.server.cmd.Process.Signal(syscall.SIGSTOP))
	w.wantOutput(nothing, ":4\n")
	w.must(w.server.cmd.Process.Signal(syscall.SIGCONT))
	w.unmount()
}

// terminal starts a command on a pseudo-terminal, and returns the keyboard and
// the screen.
func (w *world) terminal(args ...string) (io.Writer, *lockedBuffer) {
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	w.must(err)
	w.must(unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)
	w.must(err)
	slave, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|syscall.O_NOCTTY, 0)
	w.must(err)
	defer slave.Close()
	cmd := w.command(args[0], args[1:]...)
	cmd.Env = append(cmd.Env, "TERM=dumb", "HOME="+w.dir, "ZDOTDIR="+w.dir, "XDG_DATA_HOME="+w.dir, "XDG_CONFIG_HOME="+w.dir, "INPUTRC=/dev/null")
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = slave, slave, slave, &syscall.SysProcAttr{Setsid: true, Setctty: true}
	w.must(cmd.Start())
	w.t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		master.Close()
	})
	screen := new(lockedBuffer)
	go func() { _, _ = io.Copy(screen, master) }()
	return master, screen
}

// Each shell gets keys as from a user, and then says what words it made of them.
func TestCompletionInShells(t *testing.T) {
	const dir = "PROD/PAYROLL/"
	lines := map[string]string{
		"unmo\t":                    "unmount",
		"ls --js\t":                 "ls\n--json",
		"cat P\t\tfol\t\tNEXT":      "cat\n" + dir + "folder/IN.A\nNEXT",
		"libs --from=P\t":           "libs\n--from=PROD",
		"libr --sublib P\t\t":       "--sublib\nPROD.PAYROLL",
		"libr de\t":                 "libr\ndeck.jcl",
		"export PROD lo\t":          "export\nPROD\nlocal/",
		"check --store ~/other E\t": "/other\nELSE",
		"cat " + dir + "a\\ \t":     "cat\n" + dir + "a b.A",
		"cat " + dir + "f:=\t":      "cat\n" + dir + "f:=@.A",
	}
	for _, name := range oddNames {
		start := dir + name[:1]
		if name[0] == 'f' {
			start += ":"
		}
		for _, quote := range []string{"", `"`, `'`} {
			lines["cat "+quote+start+"\t "+dir+"TAX.O\t"] = "cat\n" + dir + name + "\n" + dir + "TAX.OBJ"
		}
	}
	for shell, c := range map[string]struct{ flag, setup string }{
		"bash": {"--norc", `source <(librfs completion bash)`},
		"zsh":  {"-f", `autoload compinit; compinit -uD; source <(librfs completion zsh); setopt no_auto_remove_slash`},
		"fish": {"--private", `librfs completion fish | source`},
	} {
		t.Run(shell, func(t *testing.T) {
			needTools(t, shell)
			t.Parallel()
			w := completionWorld(t)
			w.sh(`mkdir -p fish/generated_completions
				printf '#!/bin/sh\nshift; printf "%%s\\n" "$@" > new; mv new said\n' > say; chmod +x say`)
			keyboard, screen := w.terminal(shell, c.flag, "-i")
			enter := func(keys string) string {
				fmt.Fprint(keyboard, keys, "\x01./say \r") // Ctrl-A goes to the start of the line.
				for start := time.Now(); time.Since(start) < 30*time.Second; time.Sleep(2 * time.Millisecond) {
					if said, err := os.ReadFile(w.path("said")); err == nil {
						w.must(os.Remove(w.path("said")))
						return string(said)
					}
				}
				t.Fatalf("no answer to %q on this screen:\n%s", keys, screen)
				return ""
			}
			fmt.Fprint(keyboard, c.setup, "\n")
			for keys, want := range lines {
				if said := enter("librfs " + keys); !strings.HasSuffix(said, want+"\n") {
					t.Errorf("%q gave %q, want %q", keys, said, want)
				}
			}
			w.sh(`test ! -e RAN`)
		})
	}
}
