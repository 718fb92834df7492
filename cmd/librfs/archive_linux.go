package main

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/fusefs"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/printable"
)

// A mount in the background has no terminal, so the command that starts it
// lends it one for the progress bar, as the file after standard error.
const (
	terminalVariable = "LIBRFS_TERMINAL_LENT"
	lentTerminal     = 3
)

// lendTerminal also lends standard input, if the archive is to come from there.
func (m *mounter) lendTerminal(child *exec.Cmd) {
	if slices.Contains(m.tape.files, standardInput) || slices.Contains(m.tape.files, "/dev/stdin") {
		child.Stdin = os.Stdin
	}
	if (m.tape.files != nil || m.replicas != nil) && m.Caller().ErrTerminal {
		child.ExtraFiles, child.Env = []*os.File{os.Stderr}, append(child.Env, terminalVariable+"=1")
	}
}

// borrower is a host whose standard error is a lent terminal.
type borrower struct {
	host.Host
	terminal *os.File
}

func (b borrower) Stderr() io.Writer { return b.terminal }

func (b borrower) Caller() host.Caller {
	caller := b.Host.Caller()
	caller.ErrTerminal = true
	return caller
}

// withTerminal returns the env for showing progress, which in the background has the lent
// terminal until giveBack. It may be called once.
func (m *mounter) withTerminal() (e *env, giveBack func()) {
	if !inBackground() || os.Getenv(terminalVariable) == "" {
		return m.env, func() {}
	}
	terminal := os.NewFile(lentTerminal, "terminal")
	lent := *m.env
	lent.Host = borrower{lent.Host, terminal}
	return &lent, func() { _ = terminal.Close() }
}

func (m *mounter) openArchive(problems *sharedProblems) (*archive.Archive, error) {
	e, giveBack := m.withTerminal()
	defer giveBack()
	return m.tape.open(e, func(p *archive.Problem) {
		problems.add(p)
		m.log.Warn().Msg(printable.String(p.Err.Error()))
	})
}

func (m *mounter) serveTape(dir string) error {
	source, err := filepath.Abs(m.tape.files[0])
	if err != nil {
		return err
	}
	var problems sharedProblems
	a, err := m.openArchive(&problems)
	if err != nil {
		return err
	}
	defer a.Close()
	server, err := fusefs.MountFS(a.FS, source, dir, m.options())
	if err != nil {
		return err
	}
	m.site.pages = m.archivePages(a, m.tape.files[0], &problems)
	return m.serve(server, source)
}
