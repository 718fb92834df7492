package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// A mount in the background is a second run of the same command line. Its
// standard error is a pipe to the first, until it writes readyMark there,
// and after that the URL of its web view if it has one.
const (
	backgroundVariable = "LIBRFS_IN_BACKGROUND"
	readyMark          = "\x00"
)

func inBackground() bool { return os.Getenv(backgroundVariable) != "" }

func (m *mounter) startInBackground() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	child := exec.Command(self, m.args...)
	child.Env, child.SysProcAttr = append(os.Environ(), backgroundVariable+"=1"), &syscall.SysProcAttr{Setsid: true}
	m.lendTerminal(child)
	pipe, err := child.StderrPipe()
	if err != nil {
		return err
	} else if err := child.Start(); err != nil {
		return err
	}
	said := make(chan []byte)
	go func() {
		text, _ := io.ReadAll(pipe) // Without the mark it counts as a failure.
		said <- text
	}()
	var text []byte
	select {
	case text = <-said:
	case <-m.ctx.Done():
		_ = child.Process.Signal(syscall.SIGTERM) // It may have ended already.
		text = <-said
	}
	text, url, ready := bytes.Cut(text, []byte(readyMark))
	if _, err := m.Stderr().Write(text); ready {
		if len(url) > 0 {
			err = errors.Join(err, m.say("%s", url))
		}
		return err
	}
	if err := child.Wait(); len(text) == 0 {
		return fmt.Errorf("the mount ended before it was ready: %w", err)
	}
	return exitStatus(1)
}

// ready lets the command that started a mount in the background return.
func (m *mounter) ready() error {
	if !inBackground() {
		return nil
	}
	name := m.logging.file
	if store, err := m.storeDir(); name == "" && err == nil && m.writesStore() {
		name = filepath.Join(store, "mount.log")
	} else if name == "" {
		name = os.DevNull
	}
	file, err := openLog(name)
	if err != nil { // A full disk must not keep out the mount that could empty it.
		m.log.Warn().Msgf("there will be no log: %v", err)
		if file, err = openLog(os.DevNull); err != nil {
			return err
		}
	}
	defer file.Close()
	_, err = os.Stderr.WriteString(readyMark + m.site.url)
	return errors.Join(err, unix.Dup3(int(file.Fd()), unix.Stderr, 0), os.Chdir("/"))
}

func (m *mounter) writesStore() bool { return !m.readOnly && m.tape.files == nil }
