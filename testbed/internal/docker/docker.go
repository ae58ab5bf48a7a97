// Package docker makes the few Docker Engine API calls that the lab needs. The
// official client is left out because its start-up cost would fall on every
// idle daemon, which is the same binary. The paths carry no API version: these
// calls are the same from Engine 20.10 on.
package docker

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
)

// Client talks to an engine.
type Client struct {
	// Socket is the path of the engine's Unix socket, or any address that the docker
	// program takes, such as ssh://host. That program then makes the connection.
	Socket string
}

// Local finds the engine from DOCKER_HOST, or at its usual place.
func Local() (Client, error) {
	host := os.Getenv("DOCKER_HOST")
	if host == "" {
		return Client{"/var/run/docker.sock"}, nil
	}
	socket, ok := strings.CutPrefix(host, "unix://")
	if !ok {
		return Client{}, fmt.Errorf("DOCKER_HOST is %q, but the lab wires containers on this machine only: unset it, or name a unix:// socket", host)
	}
	return Client{socket}, nil
}

func (c Client) send(ctx context.Context, method, path, contentType string, body io.Reader) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, "http://docker"+path, body)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", contentType)
	silent := func(err error) error {
		return fmt.Errorf("the Docker engine does not answer (%w): check that it is running", err)
	}
	conn, done, err := c.dial(ctx)
	if err != nil {
		return nil, silent(err)
	}
	defer conn.Close()
	transport := &http.Transport{DisableKeepAlives: true, DialContext: func(context.Context, string, string) (net.Conn, error) { return conn, nil }}
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return nil, silent(done(err))
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	err = done(err)
	if resp.StatusCode >= http.StatusBadRequest {
		var failure struct{ Message string }
		_ = json.Unmarshal(data, &failure) // the status says enough without it
		return nil, fmt.Errorf("the Docker engine says %s: %s", resp.Status, failure.Message)
	}
	return data, err
}

func (c Client) call(ctx context.Context, method, path string, in, out any) error {
	var body []byte
	var err error
	if in != nil {
		if body, err = json.Marshal(in); err != nil {
			return err
		}
	}
	if body, err = c.send(ctx, method, path, "application/json", bytes.NewReader(body)); err != nil || out == nil {
		return err
	}
	return json.Unmarshal(body, out)
}

// Ping checks that the engine answers.
func (c Client) Ping(ctx context.Context) error {
	return c.call(ctx, http.MethodGet, "/_ping", nil, nil)
}

// Create makes a container that has no network and no privilege, but NET_ADMIN
// and the TUN device. It bears the labels of its image. Bind is "dir:target".
func (c Client) Create(ctx context.Context, name, image, bind string, args []string) error {
	type object = map[string]any
	return c.call(ctx, http.MethodPost, "/containers/create?name="+url.QueryEscape(name), object{
		"Image": image, "Cmd": args, "NetworkDisabled": true,
		"HostConfig": object{
			"NetworkMode": "none",
			"CapAdd":      []string{"NET_ADMIN"},
			"Devices":     []object{{"PathOnHost": "/dev/net/tun", "PathInContainer": "/dev/net/tun", "CgroupPermissions": "rw"}},
			"Binds":       []string{bind},
		},
	}, nil)
}

// Start waits until any earlier run of the container is over, starts it, and
// returns the ID of its process.
func (c Client) Start(ctx context.Context, name string) (pid int, err error) {
	for _, action := range []string{"/wait", "/start"} {
		if err := c.call(ctx, http.MethodPost, "/containers/"+name+action, nil, nil); err != nil {
			return 0, err
		}
	}
	var info struct{ State struct{ Pid int } }
	if err := c.call(ctx, http.MethodGet, "/containers/"+name+"/json", nil, &info); err != nil {
		return 0, err
	}
	if info.State.Pid == 0 {
		log, _ := c.Log(ctx, name) // the message stands without it
		return 0, fmt.Errorf("the container %s stopped at once: %s", name, strings.TrimSpace(log))
	}
	return info.State.Pid, nil
}

// Log returns what the container has written, over all its runs.
func (c Client) Log(ctx context.Context, name string) (string, error) {
	data, err := c.send(ctx, http.MethodGet, "/containers/"+name+"/logs?stdout=1&stderr=1", "", nil)
	var log strings.Builder
	for len(data) >= 8 { // each piece has a header that ends in its length
		end := 8 + int(min(uint64(binary.BigEndian.Uint32(data[4:])), uint64(len(data)-8)))
		log.Write(data[8:end])
		data = data[end:]
	}
	return log.String(), err
}

// The kinds of object that Labelled and Remove work on.
const (
	Containers = "containers"
	Images     = "images"
	Volumes    = "volumes"
	Services   = "services"
	Secrets    = "secrets"
)

// Labelled lists the IDs of the objects that bear a label, given as "key=value".
func (c Client) Labelled(ctx context.Context, kind, label string) ([]string, error) {
	query := url.Values{"filters": {fmt.Sprintf(`{"label":[%q]}`, label)}}
	if kind == Containers {
		query.Set("all", "1")
	}
	path := "/" + kind
	if kind == Containers || kind == Images {
		path += "/json"
	}
	var objects struct{ Volumes []struct{ ID, Name string } }
	var into any = &objects.Volumes
	if kind == Volumes { // these come in an object, and have only names
		into = &objects
	}
	err := c.call(ctx, http.MethodGet, path+"?"+query.Encode(), nil, into)
	ids := make([]string, len(objects.Volumes))
	for i, o := range objects.Volumes {
		ids[i] = cmp.Or(o.ID, o.Name)
	}
	return ids, err
}

// Remove deletes an object, even a running container.
func (c Client) Remove(ctx context.Context, kind, id string) error {
	return c.call(ctx, http.MethodDelete, "/"+kind+"/"+id+"?force=1", nil, nil)
}
