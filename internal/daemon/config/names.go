package config

import (
	"fmt"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/shar-mesh/shar/internal/core/wire"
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
	invisible := func(r rune) bool { return !unicode.IsPrint(r) }
	switch {
	case c.Mesh == "" || len(c.Mesh) > wire.MaxMeshName || !utf8.ValidString(c.Mesh) || strings.ContainsFunc(c.Mesh, invisible) || strings.TrimSpace(c.Mesh) != c.Mesh:
		return fmt.Errorf("--mesh %q cannot be used: write 1 to %d bytes of printable text, with no space at either end", c.Mesh, wire.MaxMeshName)
	case c.Device == "" || len(c.Device) > maxDeviceName || strings.ContainsAny(c.Device, "/:% ") || strings.ContainsFunc(c.Device, invisible):
		return fmt.Errorf("--device %q cannot name an interface: write 1 to %d characters, such as shar0", c.Device, maxDeviceName)
	}
	return nil
}

// ParseName reads a node's name, which may be empty.
func ParseName(text string) (string, error) { return parseLabel("--name", text) }

func parseLabel(flag, text string) (string, error) {
	name := strings.ToLower(text)
	if name != "" && !directory.IsLabel(name) {
		return "", fmt.Errorf("%s %q cannot be used: write up to %d of a-z, digits and inner hyphens, with at least one letter", flag, name, directory.MaxLabel)
	}
	return name, nil
}

// nameOfHost makes a node's name of a host's, or returns "" if none can be made.
func nameOfHost(host string) string {
	host, _, _ = strings.Cut(strings.ToLower(host), ".")
	name := strings.Join(strings.FieldsFunc(host, func(r rune) bool { return (r < 'a' || r > 'z') && (r < '0' || r > '9') }), "-")
	if !directory.IsLabel(name) || name == "localhost" {
		return ""
	}
	return name
}
