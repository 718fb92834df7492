package univac_test

import (
	"context"
	"log"
	"os"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/libr/univac"
)

func Example() {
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

	ctx := context.Background()
	deck := strings.NewReader("LIB INIT,NOBJ,NALT\nADDS TAX\nVER 01,04\nTAX START\nENDCARD\n")
	if _, err := univac.LIBS(ctx, store, univac.Volumes{To: "MASTER"}, deck, univac.Options{}); err != nil {
		log.Fatal(err)
	}
	if _, err := univac.DAPS(ctx, store, "MASTER", strings.NewReader("DISS TAX"), univac.Options{List: os.Stdout}); err != nil {
		log.Fatal(err)
	}
	// Output:
	// **DISS TAX
	// **SOURCE FILE
	// NAME      VER NO.    LENGTH
	// TAX       01-04           1 LINES
	//   00001  TAX START
	// DAPS RETURN CODE IS 0
}
