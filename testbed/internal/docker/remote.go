package docker

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strings"
	"time"
)

// dial connects to the engine. The caller must call done, which adds what the docker
// program had to say to the error of the exchange, if it failed.
func (c Client) dial(ctx context.Context) (conn net.Conn, done func(error) error, err error) {
	if socket := strings.TrimPrefix(c.Socket, "unix://"); !strings.Contains(socket, "://") {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", socket)
		return conn, func(err error) error { return err }, err
	}
	conn, far := net.Pipe()
	var complaint strings.Builder
	cmd := exec.CommandContext(ctx, "docker", "--host", c.Socket, "system", "dial-stdio")
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = far, &complaint, time.Second
	input, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, nil, err
	}
	go func() { _, _ = io.Copy(input, far); _ = input.Close() }()
	ended := make(chan struct{})
	go func() { _ = cmd.Wait(); _ = far.Close(); close(ended) }()
	return conn, func(err error) error {
		_ = conn.Close()
		_ = cmd.Process.Kill()
		if <-ended; err != nil {
			return fmt.Errorf("%.300q", cmp.Or(strings.TrimSpace(complaint.String()), err.Error()))
		}
		return nil
	}, nil
}
