package medium

import (
	"encoding/json"
	"errors"
	"net"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/radio"
)

// callTimeout allows for a machine that is busy starting a thousand daemons.
const callTimeout = time.Minute

// request is all that one connection to the medium's socket asks. The answer is a reply.
type request struct {
	Tune   map[int][]radio.Listener `json:"tune,omitempty"`
	Stall  map[int]time.Duration    `json:"stall,omitempty"`
	Window time.Duration            `json:"window,omitempty"`
}

type reply struct {
	Usage Usage  `json:"usage"`
	Error string `json:"error,omitempty"`
}

// Client is the path of a running medium's socket.
type Client string

// Tune sets who hears each of the given nodes.
func (c Client) Tune(listeners map[int][]radio.Listener) error {
	_, err := c.call(request{Tune: listeners})
	return err
}

// Stall takes a node's radio off the air for a time, while its frames wait.
func (c Client) Stall(node int, d time.Duration) error {
	_, err := c.call(request{Stall: map[int]time.Duration{node: d}})
	return err
}

// Usage covers the time just past, for about as long as window.
func (c Client) Usage(window time.Duration) (Usage, error) { return c.call(request{Window: window}) }

func (c Client) call(q request) (Usage, error) {
	conn, err := net.DialTimeout("unix", string(c), callTimeout)
	if err != nil {
		return Usage{}, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(callTimeout))
	if err := json.NewEncoder(conn).Encode(q); err != nil {
		return Usage{}, err
	}
	var r reply
	if err = json.NewDecoder(conn).Decode(&r); err == nil && r.Error != "" {
		err = errors.New(r.Error)
	}
	return r.Usage, err
}
