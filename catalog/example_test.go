package catalog_test

import (
	"fmt"
	"log"
	"os"

	"github.com/librfs/librfs/catalog"
)

func ExampleOpen() {
	dir, err := os.MkdirTemp("", "store")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	store, err := catalog.Open(dir, catalog.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()

	if _, err := store.Create("PROD", catalog.Definition{MaxSize: 100 << 20}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(store.Names())
	// Output: [PROD] <nil>
}
