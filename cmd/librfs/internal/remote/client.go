//go:build linux

package remote

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"sync"
	"syscall"

	"github.com/librfs/librfs/cmd/librfs/internal/host"
)

// ErrNoMount means that no mount is taking commands for a store.
var ErrNoMount = errors.New("the store is not mounted")

// Client is a connection to a mount, good for one Run or Expect.
type Client struct {
	// Dir is the mount point.
	Dir string

	conn    *net.UnixConn
	decoder *gob.Decoder
	foreign bool // the mount belongs to someone who has fewer rights

	mu      sync.Mutex
	encoder *gob.Encoder
}

// Dial connects to the mount of a store.
func Dial(store string) (*Client, error) {
	c := new(Client)
	err := atSocket(store, func(addr *net.UnixAddr) (err error) {
		c.conn, err = net.DialUnix("unix", nil, addr)
		return err
	})
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%s: the store is another user's: %w", store, fs.ErrPermission)
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrNoMount, err)
	}
	c.encoder, c.decoder = gob.NewEncoder(c.conn), gob.NewDecoder(c.conn)
	if err := c.greet(); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", store, err), c.Close())
	}
	return c, nil
}

func (c *Client) greet() error {
	cred, err := peer(c.conn)
	if err != nil {
		return err
	}
	var g greeting
	switch err := c.decoder.Decode(&g); {
	case err != nil:
		return ErrNoMount // It is just ending.
	case g.Refusal != "":
		return fmt.Errorf("%w: %s", fs.ErrPermission, g.Refusal)
	case g.Version != version:
		return errors.New("another release of librfs has the store mounted; unmount it and mount it again")
	}
	c.Dir, c.foreign = g.Dir, cred.Uid != 0 && int(cred.Uid) != os.Getuid()
	return nil
}

// Close ends the connection, and with it any command.
func (c *Client) Close() error { return c.conn.Close() }

func (c *Client) send(message any) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.encoder.Encode(message)
}

// Run has the mount run a command line on h, and returns its exit status. When
// ctx ends the command is interrupted, and Run goes on until it has stopped.
func (c *Client) Run(ctx context.Context, h host.Host, args []string) (int, error) {
	// The kernel hands the mount its requests in order. Once this one is
	// answered, the mount has heard of every file that was closed before.
	_ = syscall.Statfs(c.Dir, new(syscall.Statfs_t))

	files := newFiles(h)
	defer files.closeAll()
	if c.foreign {
		files.only = args
	}
	err := c.send(request{args, h.Caller()})
	defer context.AfterFunc(ctx, func() { _ = c.send(reply{Interrupt: true}) })()
	for err == nil {
		var next call
		if err = c.decoder.Decode(&next); err == nil && next.Op == opExit {
			return int(next.N), nil
		} else if err == nil {
			err = c.send(files.do(next))
		}
	}
	return 0, fmt.Errorf("the mount at %s ended before the command did; each transaction is either whole or undone", c.Dir)
}

// Expect returns a function that waits until the mount has ended, and returns
// nil if everything reached the disk.
func (c *Client) Expect() (func() error, error) {
	var r reply
	if err := c.send(request{}); err != nil {
		return nil, err
	} else if err := c.decoder.Decode(&r); err != nil {
		return nil, err
	}
	return func() error {
		if c.decoder.Decode(&r) != nil {
			return errors.New("the mount's process died before its last commit; the last few seconds of work may be lost")
		}
		return r.Err.err()
	}, nil
}
