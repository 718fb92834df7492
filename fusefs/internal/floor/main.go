//go:build linux

// Command floor is a file system that does as little as one can: it keeps everything in
// memory, and checks, compresses and syncs nothing. It talks to the kernel as librfs does,
// so scripts/bench can tell what FUSE costs from what librfs costs.
//
// For each line on standard input it mounts the directory that it is given, serves it until
// it is unmounted, and prints a line. Its files last until it exits.
package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"os"

	"bazil.org/fuse"
	"github.com/librfs/librfs/fusefs/internal/kernel"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: floor DIR")
	}
	files := newTree()
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); fmt.Println("unmounted") {
		if err := serve(files, os.Args[1]); err != nil {
			log.Fatal(err)
		}
	}
}

func serve(files *tree, dir string) error {
	conn, err := kernel.Mount(dir, fuse.DefaultPermissions(), fuse.HandleKillPriv(), fuse.AsyncRead(),
		fuse.MaxReadahead(1<<20), fuse.MaxBackground(math.MaxUint16), kernel.With(fuse.InitDoReaddirplus))
	if err != nil {
		return err
	}
	defer conn.Close()
	for spin := (kernel.Spinner{}); ; spin.Await(conn) {
		request, err := conn.ReadRequest()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			continue // The call was interrupted.
		}
		if errno := files.answer(conn, request); errno != 0 {
			request.RespondError(fuse.Errno(errno))
		}
	}
}
