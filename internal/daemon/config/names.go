package config

import (
	"fmt"
	"os"
	"strings"
	"unicode"

	"github.com/shar-mesh/shar/internal/node"
	"github.com/shar-mesh/shar/internal/service/directory"
)

func (c *Config) checkNames() (err error) {
	if c.Name, err = ParseName(c.Name); err != nil {
		return err
	}
	if c.Name == "" && c.CA == "" {
		host, _ := os.Hostname() // A node needs no name.
		c.Name = nameOfHost(host)
	}
	if err := node.CheckMesh(c.Mesh); err != nil {
		return err
	}
	invisible := func(r rune) bool { return !unicode.IsPrint(r) }
	if c.Device == "" || len(c.Device) > maxDeviceName || strings.ContainsAny(c.Device, "/:% ") || strings.ContainsFunc(c.Device, invisible) {
		return fmt.Errorf("--device %q cannot name an interface: write 1 to %d characters, such as shar0", c.Device, maxDeviceName)
	}
	return nil
}

// ParseName reads a node's name, which may be empty.
func ParseName(text string) (string, error) { return directory.ParseLabel("--name", text) }

// nameOfHost makes a node's name of a host's, or returns "" if none can be made.
func nameOfHost(host string) string {
	host, _, _ = strings.Cut(strings.ToLower(host), ".")
	name := strings.Join(strings.FieldsFunc(host, func(r rune) bool { return (r < 'a' || r > 'z') && (r < '0' || r > '9') }), "-")
	if !directory.IsLabel(name) || name == "localhost" {
		return ""
	}
	return name
}
