package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/filekind"
	"github.com/librfs/librfs/libr"
)

// deckFlags are the flags of every command that runs a deck.
type deckFlags struct {
	codePage         codePageFlag
	encoding, punch  string
	keepTabs, ebcdic bool
	discard          bool // nothing will be punched, and the file must stay as it is
}

func (f *deckFlags) add(command *cobra.Command) {
	flags := command.Flags()
	flags.Var(&f.codePage, "codepage", "the EBCDIC code page `N` of cards, and of what text may hold (default 1047)")
	flags.StringVar(&f.encoding, "encoding", "",
		"the encoding `NAME` of the deck, and of members that are not UTF-8, such as cp850 (default: detected)")
	flags.BoolVar(&f.keepTabs, "keep-tabs", false, "store the tabs in member data instead of expanding them")
}

func (f *deckFlags) addPunch(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&f.punch, "punch", "",
		"write punched cards to `FILE`; with -, to standard output, and the listing to standard error")
	flags.BoolVar(&f.ebcdic, "ebcdic", false, "punch 80-byte EBCDIC records instead of lines of text")
}

// codePageFlag is always decimal: an ordinary number flag would read 037 as octal.
type codePageFlag int

func (c *codePageFlag) String() string { return strconv.Itoa(int(*c)) }
func (c *codePageFlag) Type() string   { return "int" }

func (c *codePageFlag) Set(text string) error {
	n, err := strconv.Atoi(strings.TrimLeft(strings.ToUpper(text), "IBMCP-"))
	if err != nil {
		return errors.New("a code page is a number, such as 037 or 1141")
	}
	*c = codePageFlag(n)
	_, err = codepage.Lookup(n)
	return err
}

// runDeck calls run with the store and the streams, and ends with its return code.
func (e *env) runDeck(
	f *deckFlags, a access, args []string, prompt bool, run func(*catalog.Store, streams) (int, error),
) error {
	fromStdin := !prompt && (len(args) == 0 || args[0] == "-")
	err := e.checkPunch(f, args)
	if err == nil && fromStdin && e.store == nil {
		err = e.awaitPipe()
	}
	if err == nil {
		err = e.withStore(a, func(store *catalog.Store) error {
			s := streams{list: e.Stdout(), scratch: func() (libr.ScratchFile, error) { return newScratch(store.Dir()) }}
			if fromStdin {
				s.deck = e.Stdin()
			} else if len(args) > 0 {
				file, err := e.OpenFile(args[0], os.O_RDONLY)
				if err != nil {
					return err
				}
				defer file.Close()
				s.deck = file
			}
			return e.punching(f, s, func(s streams) (int, error) { return run(store, s) })
		})
	}
	switch status := exitStatus(0); {
	case err == nil, errors.As(err, &status):
		return err
	case errors.Is(err, context.Canceled):
		err = errors.New("interrupted; the listing shows what was done")
	}
	// A script that accepts a return code up to 4 would take status 1 for success.
	e.complain(err)
	return exitStatus(libr.Severe)
}

// checkPunch refuses a punch file that is one of the run's inputs. Inside a mount the
// caller's files have no inode numbers, so it goes by name, size and time.
func (e *env) checkPunch(f *deckFlags, inputs []string) error {
	describe := func(name string) string {
		file, err := e.OpenFile(name, os.O_RDONLY)
		if err != nil {
			return ""
		}
		defer file.Close()
		info, err := file.Stat()
		if err != nil || !info.Mode().IsRegular() {
			return ""
		}
		return fmt.Sprint(info.Size(), info.ModTime().UnixNano())
	}
	for _, input := range inputs {
		if f.punch == "-" || f.discard || filepath.Base(input) != filepath.Base(f.punch) {
			continue
		}
		if punch := describe(f.punch); punch != "" && punch == describe(input) {
			return fmt.Errorf("--punch would overwrite %s, which the run uses; name another file", input)
		}
	}
	return nil
}

// punching adds the punch file to s. A run that fails without a card leaves any
// file of that name as it was.
func (e *env) punching(f *deckFlags, s streams, run func(streams) (int, error)) error {
	var file *punchFile
	switch {
	case f.punch == "" || f.discard:
	case f.punch == "-":
		// Hiding Sync, which a pipe would refuse.
		s.punch, s.list = struct{ io.Writer }{e.Stdout()}, e.Stderr()
	default:
		created, err := e.Create(f.punch, 0o666, filekind.Cards)
		if err != nil {
			return fmt.Errorf("--punch: %w", err)
		}
		defer created.Close()
		file = &punchFile{file: created}
		s.punch = file
	}
	code, err := run(s)
	if file != nil && (file.written || code < libr.Failed) {
		err = errors.Join(err, file.Sync())
	}
	if err != nil {
		return err
	}
	return exitStatus(code)
}

type punchFile struct {
	file          host.NewFile
	written, kept bool
}

func (p *punchFile) Write(cards []byte) (int, error) {
	p.written = true
	return p.file.Write(cards)
}

// Sync puts the cards so far on disk, under the file's name.
func (p *punchFile) Sync() error {
	if !p.kept {
		p.kept = true
		return p.file.Keep()
	}
	if info, err := p.file.Stat(); err != nil || !info.Mode().IsRegular() {
		return err
	}
	return p.file.Sync()
}

// A scratch is a file of this process, never of the caller's.
type scratch struct{ *os.File }

// newScratch prefers dir: the folder for temporary files may be in memory, or
// inside the very mount that is running the command.
func newScratch(dir string) (libr.ScratchFile, error) {
	file, err := os.CreateTemp(dir, ".scratch-")
	if err != nil {
		if file, err = os.CreateTemp("", "librfs-scratch-"); err != nil {
			return nil, err
		}
	}
	if os.Remove(file.Name()) == nil {
		return file, nil
	}
	return scratch{file}, nil // Windows removes a file only once it is closed.
}

func (s scratch) Close() error { return errors.Join(s.File.Close(), os.Remove(s.Name())) }
