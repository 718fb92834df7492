package s3test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// Ceph is a running Ceph cluster. It ends with this process, if not before.
type Ceph struct {
	URL     string
	Daemons []string // their process IDs

	dir    string
	script *exec.Cmd
	input  io.Closer
}

// StartCeph runs script, which is the path of scripts/ceph.sh, and waits for the gateway.
func StartCeph(script string) (c *Ceph, err error) {
	ports, err := freePorts(2)
	if err != nil {
		return nil, err
	}
	c = &Ceph{URL: "http://127.0.0.1:" + ports[0]}
	if c.dir, err = os.MkdirTemp("", "librfs-ceph-"); err != nil {
		return nil, err
	}
	c.script = exec.Command(script, c.dir, ports[0], ports[1])
	if c.input, err = c.script.StdinPipe(); err != nil {
		return nil, err
	}
	output, err := c.script.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := c.script.Start(); err != nil {
		return nil, errors.Join(err, os.RemoveAll(c.dir))
	}
	line, err := bufio.NewReader(output).ReadString('\n')
	if err != nil {
		log, _ := os.ReadFile(filepath.Join(c.dir, "start.log"))
		return nil, errors.Join(fmt.Errorf("starting Ceph:\n%s", log), c.Stop())
	}
	c.Daemons = strings.Fields(line)
	return c, nil
}

func freePorts(n int) (ports []string, err error) {
	for range n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		ports = append(ports, fmt.Sprint(listener.Addr().(*net.TCPAddr).Port))
	}
	return ports, nil
}

// Stop ends the cluster, and deletes all that it had.
func (c *Ceph) Stop() error {
	err := c.input.Close()
	_ = c.script.Wait() // It reports the daemons that it killed.
	return errors.Join(err, os.RemoveAll(c.dir))
}
