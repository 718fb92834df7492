package core_test

import (
	"context"
	"fmt"
	"io/fs"
	"log"
	"strings"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
)

func payroll() *core.Library {
	lib, err := core.Create(new(blockdev.Memory), core.Info{Mode: 0o755}, core.Options{})
	if err != nil {
		log.Fatal(err)
	}
	err = lib.Update(func(tx *core.Tx) error {
		sub, err := tx.Create(core.Root, "PAYROLL", core.Info{Mode: fs.ModeDir | 0o755})
		if err != nil {
			return err
		}
		_, err = tx.Put(sub.ID, "TAX.A", core.Info{Mode: 0o644}, strings.NewReader("TAX CSECT\n"))
		return err
	})
	if err != nil {
		log.Fatal(err)
	}
	return lib
}

func Example() {
	// blockdev.Create and blockdev.Open give a device on a file.
	lib, err := core.Create(new(blockdev.Memory), core.Info{Mode: 0o755}, core.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer lib.Close()

	// The sublibrary and both members reach the disk together, or not at all.
	err = lib.Update(func(tx *core.Tx) error {
		sub, err := tx.Create(core.Root, "PAYROLL", core.Info{Mode: fs.ModeDir | 0o755})
		for _, name := range []string{"RUN.PROC", "TAX.A"} {
			if err == nil {
				_, err = tx.Put(sub.ID, name, core.Info{Mode: 0o644}, strings.NewReader("* "+name+"\n"))
			}
		}
		return err
	})
	if err != nil {
		log.Fatal(err)
	}

	err = lib.View(func(tx *core.Tx) error {
		sub, err := tx.Resolve("PAYROLL")
		if err != nil {
			return err
		}
		for entry, err := range tx.List(sub.ID, "") {
			if err != nil {
				return err
			}
			fmt.Println(entry.Name)
		}
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// TAX.A
	// RUN.PROC
}

func ExampleLibrary_OpenMember() {
	lib := payroll()
	defer lib.Close()
	var info core.Info
	err := lib.View(func(tx *core.Tx) (err error) {
		info, err = tx.Resolve("PAYROLL/TAX.A")
		return err
	})
	if err != nil {
		log.Fatal(err)
	}
	member, err := lib.OpenMember(info.ID, true)
	if err != nil {
		log.Fatal(err)
	}
	if _, err := member.WriteAt([]byte("    END\n"), info.Size); err != nil {
		log.Fatal(err)
	}
	if err := member.Close(); err != nil {
		log.Fatal(err)
	}
	text, err := fs.ReadFile(lib.FS(), "PAYROLL/TAX.A")
	fmt.Printf("%q %v\n", text, err)
	// Output: "TAX CSECT\n    END\n" <nil>
}

func ExampleLibrary_Check() {
	lib := payroll()
	defer lib.Close()
	report, err := lib.Check(context.Background(), nil)
	fmt.Println(report.Members, report.Sound(), err)
	// Output: 1 true <nil>
}
