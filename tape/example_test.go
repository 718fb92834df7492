package tape_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/librfs/librfs/tape"
)

func Example() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	name := filepath.Join(dir, "PAYROLL.AWS")

	file, err := os.Create(name)
	if err != nil {
		log.Fatal(err)
	}
	w := tape.NewWriter(file)
	err = errors.Join(
		w.BeginBackup(tape.BackupOptions{Kind: tape.Sublibraries}),
		w.BeginLibrary(tape.LibraryOptions{Name: "PROD"}),
		w.BeginSublibrary(tape.SublibraryOptions{Name: "PAYROLL"}),
		w.WriteMember(tape.Header{Name: "TAX", Type: "A"}, strings.NewReader("TAX      CSECT\n")),
		w.Close(),
		file.Close())
	if err != nil {
		log.Fatal(err)
	}

	t, err := tape.Open(context.Background(), tape.Options{}, name)
	if err != nil {
		log.Fatal(err)
	}
	defer t.Close()
	text, err := fs.ReadFile(t, "PROD/PAYROLL/TAX.A")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s", text)
	// Output: TAX      CSECT
}
