package main

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/filekind"
	"github.com/librfs/librfs/internal/printable"
)

func imageCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "image LIB FILE",
		Short: "Write a verified copy of a library, for recover",
		Long: `Write an image copy of one commit of a library: every block in use, history and
checkpoints included, each verified as it is read. Work may go on meanwhile. FILE
is replaced only once the image is whole and on disk, and only if it is an earlier
image or empty; - is standard output.
'librfs recover' makes a library from it.`,
		Example: `  librfs image PROD /backup/PROD.image
  librfs image PROD - | ssh vault 'cat > PROD.image'`,
		Args: cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			file := args[1]
			if file == "-" && e.Caller().OutTerminal {
				return errors.New("an image is not for a terminal; name a file, or redirect the output")
			}
			if e.store == nil && filepath.Ext(resolved(e.absolute(file))) == ".libr" {
				return fmt.Errorf("%s would pass for a library, which an image is not; call it NAME.image", file)
			}
			return e.withLibrary(reads, args[0], func(name string, lib *core.Library) error {
				commit, err := e.image(lib, file)
				if err != nil {
					return fmt.Errorf("no image of %s was made: %w", name, err)
				}
				result := fmt.Sprintf("wrote an image of %s at %s", name, e.describeCommit(commit))
				if file == "-" {
					e.note("%s", printable.String(result))
					return nil
				}
				return e.say("%s to %s", result, file)
			})
		},
	}
}

func (e *env) image(lib *core.Library, name string) (core.Commit, error) {
	write := func(w io.Writer) (core.Commit, error) {
		bar := e.progress("copying")
		defer bar.close()
		return lib.WriteImage(e.ctx, w, bar.setBlocks)
	}
	if name == "-" {
		return write(e.Stdout())
	}
	file, err := e.Create(name, 0o600, filekind.Image)
	if err != nil {
		return core.Commit{}, err
	}
	commit, err := write(file)
	if err == nil {
		err = file.Keep()
	}
	return commit, errors.Join(err, file.Close())
}

func (e *env) describeCommit(c core.Commit) string {
	return fmt.Sprintf("commit %d of %s", c.Number, e.formatTime(c.Time))
}
