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
	"time"

	"github.com/librfs/librfs/cmd/librfs/internal/host"
)

var (
	// ErrNoMount means that no mount is taking commands for a store.
	ErrNoMount = errors.New("the store is not mounted")

	// ErrNoAnswer means that a command was interrupted, and the mount did not say how it ended.
	ErrNoAnswer = errors.New("interrupted while waiting for the mount; each transaction is either whole or undone")
)

// Client is a connection to a mount, good for one Run or Expect.
type Client struct {
	Dir    string // where the store was mounted; empty if its owner is librfs serve
	Device string // the mount's number in the mount table, if it tells that
	PID    int    // of its process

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
	c.Dir, c.Device, c.PID = g.Dir, g.Device, int(cred.Pid)
	c.foreign = cred.Uid != 0 && int(cred.Uid) != os.Getuid()
	return nil
}

// Outdated reports whether the mount is of the first release, as it is between an upgrade
// and the next mount. It runs commands as that release does, and knows no later ones.
func (c *Client) Outdated() bool { return c.Dir != "" && c.Device == "" }

// Close ends the connection, and with it any command.
func (c *Client) Close() error { return c.conn.Close() }

func (c *Client) send(message any) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.encoder.Encode(message)
}

// stopTime is how long an interrupted command is given to stop.
const stopTime = 2 * time.Second

// Run has the mount run a command line on h, and returns its exit status. When
// ctx ends the command is interrupted, and Run waits a while for it to stop.
func (c *Client) Run(ctx context.Context, h host.Host, args []string) (int, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	files := newFiles(h)
	defer files.closeAll()
	caller := h.Caller()
	if c.foreign {
		files.only, caller.AWS = args, nil
	}
	err := c.send(request{args, caller})
	defer context.AfterFunc(ctx, func() {
		_ = c.conn.SetDeadline(time.Now().Add(stopTime)) // Both fail only if it has ended.
		_ = c.send(reply{Interrupt: true})
	})()
	for err == nil {
		var next call
		if err = c.decoder.Decode(&next); err != nil {
			break
		} else if next.Op == opExit {
			return int(next.N), nil
		}
		err = c.send(files.do(next))
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return 0, ErrNoAnswer
	}
	owner := "the mount at " + c.Dir
	if c.Dir == "" {
		owner = "librfs serve, which had the store,"
	}
	return 0, fmt.Errorf("%s ended before the command did; each transaction is either whole or undone", owner)
}

// Expect returns a function to call after unmounting the mount. That waits until
// everything has reached the disk, and reports whether the mount goes on elsewhere.
func (c *Client) Expect() (func() (goesOn bool, err error), error) {
	if err := c.send(request{}); err != nil {
		return nil, err
	}
	if err := c.decoder.Decode(new(reply)); err != nil {
		return nil, err
	}
	return func() (bool, error) {
		_ = c.send(reply{}) // The mount may have said its last word already.
		var r reply
		if c.decoder.Decode(&r) != nil {
			return false, errors.New("the mount's process died before its last commit; " +
				"the last few seconds of work may be lost")
		}
		return r.GoesOn, r.Err.err()
	}, nil
}
