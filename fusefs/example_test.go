//go:build linux

package fusefs_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/librfs/librfs/fusefs"
)

func TestMain(m *testing.M) {
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if _, lookErr := exec.LookPath("fusermount3"); errors.Join(err, lookErr) != nil && os.Getenv("CI") == "" {
		fmt.Println("skipped, since nothing can be mounted:", errors.Join(err, lookErr))
		return
	}
	device.Close()
	m.Run()
}

// Mount serves a catalog.Store in the same way.
func ExampleMountFS() {
	dir, err := os.MkdirTemp("", "mnt")
	if err != nil {
		log.Fatal(err)
	}
	defer os.Remove(dir)
	files := fstest.MapFS{"PROD/PAYROLL/TAX.A": {Data: []byte("TAX CSECT\n"), Mode: 0o444}}
	server, err := fusefs.MountFS(files, "/example", dir, fusefs.Options{})
	if err != nil {
		log.Fatal(err)
	}

	// Only other processes may use the mount.
	text, err := exec.Command("timeout", "60", "cat", filepath.Join(dir, "PROD/PAYROLL/TAX.A")).Output()
	fmt.Println(string(text), errors.Join(err, server.Unmount(), server.Wait()))
	// Output:
	// TAX CSECT
	//  <nil>
}
