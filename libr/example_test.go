package libr_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr"
)

const deck = `
 DEFINE LIB=PROD
 DEFINE SUBLIB=PROD.PAYROLL
 ACCESS SUBLIB=PROD.PAYROLL
 CATALOG TAX.A
TAX      CSECT
         END
/+
`

func exampleStore() (store *catalog.Store, remove func()) {
	dir, err := os.MkdirTemp("", "store")
	if err == nil {
		store, err = catalog.Open(dir, catalog.Options{})
	}
	if err != nil {
		log.Fatal(err)
	}
	return store, func() {
		store.Close()
		os.RemoveAll(dir)
	}
}

func ExampleRun() {
	store, remove := exampleStore()
	defer remove()

	code, err := libr.Run(context.Background(), store, strings.NewReader(deck+" PUNCH *.A"), libr.Options{Punch: os.Stdout})
	fmt.Println(code, err)
	// Output:
	// CATALOG TAX.A REPLACE=YES
	// TAX      CSECT
	//          END
	// /+
	// /*
	// 0 <nil>
}

func ExampleRecordReader() {
	store, remove := exampleStore()
	defer remove()
	if _, err := libr.Run(context.Background(), store, strings.NewReader(deck), libr.Options{}); err != nil {
		log.Fatal(err)
	}
	lib, err := store.Library("PROD")
	if err != nil {
		log.Fatal(err)
	}

	err = lib.View(func(tx *core.Tx) error {
		r, err := libr.OpenRecords(tx, "PAYROLL/TAX.A", 0)
		if err != nil {
			return err
		}
		start := r.Note()
		for range 2 {
			record, err := r.Read()
			if err != nil {
				return err
			}
			fmt.Printf("% X\n", record[:4])
			if err := r.Point(start); err != nil {
				return err
			}
		}
		return nil
	})
	fmt.Println(err)
	// Output:
	// E3 C1 E7 40
	// E3 C1 E7 40
	// <nil>
}
