package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/pflag"
	"golang.org/x/sys/unix"

	"github.com/librfs/librfs/fusefs"
)

// helper returns what the program does under the names by which mount(8) and
// umount(8) call it, or nil under any other.
func (e *env) helper(program string) func() error {
	helpers := map[string]func() error{"mount.fuse.librfs": e.mountHelper, "umount.fuse.librfs": e.umountHelper}
	run := helpers[filepath.Base(program)]
	if run != nil && os.Getenv("PATH") == "" { // They clear it for an ordinary user.
		_ = os.Setenv("PATH", "/usr/local/bin:/usr/bin:/bin")
	}
	return run
}

// helperFlags are the flags that mount(8) and umount(8) hand on.
type helperFlags struct {
	options, operands []string
	sloppy, lazy      bool
	dashF             bool // fake for mount, force for umount
}

func parseHelperFlags(args []string, operands int, usage string) (f helperFlags, err error) {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	lists := flags.StringArrayP("options", "o", nil, "")
	namespace := flags.StringP("namespace", "N", "", "")
	flags.BoolVarP(&f.sloppy, "sloppy", "s", false, "")
	flags.BoolVarP(&f.dashF, "f", "f", false, "")
	flags.BoolVarP(&f.lazy, "lazy", "l", false, "")
	flags.StringP("types", "t", "", "")
	for _, letter := range []string{"n", "v", "r"} {
		flags.BoolP(letter, letter, false, "")
	}
	if err := flags.Parse(args); err != nil || flags.NArg() != operands {
		return f, fmt.Errorf("usage: %s; see mount.fuse.librfs(8)", usage)
	} else if *namespace != "" {
		return f, errors.New("-N is not supported; enter the namespace with nsenter")
	}
	f.options = strings.FieldsFunc(strings.Join(*lists, ","), func(r rune) bool { return r == ',' })
	f.operands = flags.Args()
	return f, nil
}

// idleOptions are for mount(8) itself, or ask for what a mount does anyway.
var idleOptions = []string{
	"defaults", "auto", "noauto", "user", "users", "nouser", "owner", "group", "nofail", "_netdev", "comment",
	"nosuid", "nodev", "async", "noatime", "nodiratime", "relatime", "lazytime", "default_permissions",
}

// fstabEntry is what a list of options asks for.
type fstabEntry struct {
	flags            []string // of the mount command
	readOnly, noExec bool
	user             string
}

func (m *fstabEntry) add(option string) (known bool) {
	switch key, value, hasValue := strings.Cut(option, "="); {
	case option == "ro" || option == "rw":
		m.readOnly = option == "ro"
	case option == "noexec" || option == "exec":
		m.noExec = option == "noexec"
	case key == "setuid" && value != "":
		m.user = value
	case key == "chain" && hasValue: // A comma would end the option.
		m.flags = append(m.flags, "--chain="+strings.ReplaceAll(value, ":", ","))
	case slices.Contains([]string{"allow_other", "log_json", "raw"}, option),
		hasValue && slices.Contains([]string{"cache", "log", "log_level", "codepage", "replica"}, key):
		m.flags = append(m.flags, "--"+strings.ReplaceAll(key, "_", "-")+option[len(key):])
	default:
		return slices.Contains(idleOptions, key) || strings.HasPrefix(strings.ToLower(key), "x-")
	}
	return true
}

func (e *env) mountHelper() error {
	f, err := parseHelperFlags(e.args, 2, "mount.fuse.librfs STORE DIR [-sfnv] [-o OPTIONS]")
	if err != nil {
		return err
	}
	var entry fstabEntry
	for _, option := range f.options {
		if option == "remount" {
			return errors.New("a mount cannot change its options; unmount it and mount it again")
		} else if !entry.add(option) && !f.sloppy {
			return fmt.Errorf("there is no mount option %q; see mount.fuse.librfs(8)", option)
		}
	}
	command, err := entry.command(f.operands[0], f.operands[1])
	if err != nil || f.dashF {
		return err
	}
	command.Stderr = e.Stderr()
	const mountFailure = 32 // as mount(8) has it
	if err := command.Run(); errors.As(err, new(*exec.ExitError)) {
		return exitStatus(mountFailure)
	} else if err != nil || !entry.noExec {
		return err
	}
	return e.forbidExec(f.operands[1])
}

// command returns the mount command for a store or an archive.
func (m *fstabEntry) command(source, dir string) (*exec.Cmd, error) {
	// To make a missing store would hide a typing error, or a disk that is not there.
	stat, err := os.Stat(source)
	if err != nil {
		return nil, fmt.Errorf("%w; name a store's folder, which may be empty, or a tape", err)
	}
	kind := "--store="
	if !stat.IsDir() {
		kind = "--archive="
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	args := []string{"mount", "--background", kind + source, "--read-only=" + strconv.FormatBool(m.readOnly)}
	command := exec.Command(self, slices.Concat(args, m.flags, []string{"--", dir})...)
	command.Args[0] = "librfs" // even if this program is a copy under the helper's name
	if m.user != "" {
		command.SysProcAttr = new(syscall.SysProcAttr)
		command.SysProcAttr.Credential, err = credentialOf(m.user)
	}
	return command, err
}

// credentialOf returns what it takes to become a user: nil if this process is.
func credentialOf(name string) (*syscall.Credential, error) {
	u, err := user.Lookup(name)
	if err != nil {
		if u, err = user.LookupId(name); err != nil {
			return nil, fmt.Errorf("setuid=%s: there is no such user in /etc/passwd", name)
		}
	}
	if u.Uid == strconv.Itoa(os.Getuid()) {
		return nil, nil
	} else if os.Getuid() != 0 {
		return nil, fmt.Errorf("setuid=%s: only root can mount for another user", name)
	}
	groups, err := u.GroupIds()
	if err != nil {
		return nil, fmt.Errorf("setuid=%s: %w", name, err)
	}
	var ids []uint32
	for _, text := range append([]string{u.Uid, u.Gid}, groups...) {
		id, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return nil, fmt.Errorf("setuid=%s: %w", name, err)
		}
		ids = append(ids, uint32(id))
	}
	return &syscall.Credential{Uid: ids[0], Gid: ids[1], Groups: ids[2:]}, nil
}

// forbidExec adds noexec to a mount. The option user implies it, so an ordinary
// user, who cannot, gets a warning and keeps the mount.
func (e *env) forbidExec(dir string) error {
	if os.Getuid() != 0 {
		e.note("only root can apply noexec; add exec to the options to say that it is not needed")
		return nil
	}
	m, err := fusefs.Find(dir)
	if err != nil {
		return err
	}
	flags := uintptr(unix.MS_REMOUNT | unix.MS_BIND | unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC)
	if m.ReadOnly {
		flags |= unix.MS_RDONLY
	}
	if err := unix.Mount("", m.Dir, "", flags, ""); err != nil {
		return errors.Join(fmt.Errorf("applying noexec to %s: %w", m.Dir, err), e.unmount(m.Dir))
	}
	return nil
}

// umountHelper has umount(8) wait, as at shutdown, until everything is on disk.
func (e *env) umountHelper() error {
	f, err := parseHelperFlags(e.args, 1, "umount.fuse.librfs DIR [-flnrv]")
	if err != nil {
		return err
	} else if f.dashF { // It must not wait for a process that may hang.
		return unix.Unmount(f.operands[0], unix.MNT_FORCE|unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW)
	} else if f.lazy {
		return fusefs.Unmount(f.operands[0], true)
	}
	return e.unmount(f.operands[0])
}
