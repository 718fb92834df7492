package main

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/fusefs"
	"github.com/librfs/librfs/tape"
)

// A mount in the background has no terminal, so the command that starts it
// lends it one for the progress bar, as the file after standard error.
const (
	terminalVariable = "LIBRFS_TERMINAL_LENT"
	lentTerminal     = 3
)

func (m *mounter) lendTerminal(child *exec.Cmd) {
	if m.tape.files != nil && m.Caller().ErrTerminal {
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

func (m *mounter) openTape() (*tape.Tape, error) {
	e := *m.env
	if inBackground() && os.Getenv(terminalVariable) != "" {
		terminal := os.NewFile(lentTerminal, "terminal")
		defer terminal.Close()
		e.Host = borrower{e.Host, terminal}
	}
	return m.tape.open(&e)
}

func (m *mounter) serveTape(dir string) error {
	source, err := filepath.Abs(m.tape.files[0])
	if err != nil {
		return err
	}
	t, err := m.openTape()
	if err != nil {
		return err
	}
	defer t.Close()
	for _, damage := range t.Damage() {
		m.log.Warn().Msg(damage.Error())
	}
	server, err := fusefs.MountFS(t, source, dir, m.options())
	if err != nil {
		return err
	}
	return m.serve(server, source)
}
