//go:build linux

package test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

// runScripts runs the testscript files in dir. They have these commands too:
//
//	mount [FLAG...]    mount the store at mnt; its log goes to mount.log at the end
//	unmount
//	remount [FLAG...]
//	status N COMMAND   like exec, for a command that must exit with status N
//	sh SCRIPT          exec bash, stopping at the first error
//
// If mounted is set, each script starts with the store mounted.
func runScripts(t *testing.T, dir string, mounted bool) {
	type mounts struct{ server *server }
	mount := func(m *mounts, work string, env, flags []string) (err error) {
		cmd := exec.Command(binary, append([]string{"mount", "mnt"}, flags...)...)
		cmd.Dir, cmd.Env = work, env
		m.server, err = startServer(cmd, filepath.Join(work, "mnt"))
		return err
	}
	start := func(ts *testscript.TestScript, _ bool, flags []string) {
		env := append(os.Environ(), "LIBRFS_STORE="+ts.Getenv("LIBRFS_STORE"), "TZ=UTC")
		ts.Check(mount(ts.Value("mounts").(*mounts), ts.Getenv("WORK"), env, flags))
	}
	stop := func(ts *testscript.TestScript, _ bool, _ []string) {
		m := ts.Value("mounts").(*mounts)
		ts.Check(m.server.unmount())
		ts.Check(os.WriteFile(filepath.Join(ts.Getenv("WORK"), "mount.log"), []byte(m.server.log.String()), 0o644))
		m.server = nil
	}
	testscript.Run(t, testscript.Params{
		Dir: dir, UpdateScripts: *update, RequireExplicitExec: true, Deadline: time.Now().Add(3 * timeLimit()),
		Setup: func(env *testscript.Env) error {
			m := new(mounts)
			env.Values["mounts"] = m
			env.Vars = append(env.Vars, "LIBRFS_STORE="+filepath.Join(env.WorkDir, "store"), "HOME="+env.WorkDir, "TZ=UTC", "LC_ALL=C.UTF-8")
			env.Defer(func() {
				if m.server != nil {
					m.server.kill()
				}
				unmountAll(env.WorkDir)
			})
			if mounted {
				return mount(m, env.WorkDir, env.Vars, nil)
			}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"mount":   start,
			"unmount": stop,
			"remount": func(ts *testscript.TestScript, neg bool, flags []string) {
				stop(ts, neg, nil)
				start(ts, neg, flags)
			},
			"status": wantStatus,
			"sh": func(ts *testscript.TestScript, neg bool, args []string) {
				if err := ts.Exec("bash", append([]string{"-euo", "pipefail", "-c"}, args...)...); (err != nil) != neg {
					ts.Fatalf("unexpected outcome: %v", err)
				}
			},
		},
	})
}

func wantStatus(ts *testscript.TestScript, _ bool, args []string) {
	status := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit := new(exec.ExitError); errors.As(err, &exit) {
		status = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}

// Every command gives the same results with the store mounted and not.
func TestCommands(t *testing.T) {
	t.Run("unmounted", func(t *testing.T) { runScripts(t, "testdata/cli", false) })
	t.Run("mounted", func(t *testing.T) {
		needFUSE(t)
		runScripts(t, "testdata/cli", true)
	})
}

func TestEverydayTools(t *testing.T) {
	needFUSE(t)
	needTools(t, "rsync", "vim", "git", "sqlite3", "setfattr", "flock")
	runScripts(t, "testdata/tools", true)
}
