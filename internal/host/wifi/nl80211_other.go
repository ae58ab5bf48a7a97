//go:build !linux

package wifi

import (
	"errors"
	"net/netip"
)

// kernel cannot be dialled here, so none of its methods is ever reached.
type kernel struct{}

func dial() (*kernel, error) {
	return nil, &Problem{"card", "only Linux lets a program put a Wi-Fi card in ad-hoc mode", elsewhere}
}

func listenForStations() (*kernel, error) { return dial() }

func (*kernel) close()                                        {}
func (*kernel) watchStations(string, Cell, func())            {}
func (*kernel) names() []string                               { return nil }
func (*kernel) card(name string) (*Card, error)               { return nil, noCard(name, nil) }
func (*kernel) reset(int, uint32, bool) error                 { return errors.ErrUnsupported }
func (*kernel) join(*Card, Cell) error                        { return errors.ErrUnsupported }
func (*kernel) scan(*Card, int) error                         { return errors.ErrUnsupported }
func (*kernel) cells(int) ([]Cell, string, error)             { return nil, "", errors.ErrUnsupported }
func (*kernel) stations(int) (map[netip.Addr]counters, error) { return nil, errors.ErrUnsupported }
func (*kernel) leave(int) error                               { return errors.ErrUnsupported }
func (*kernel) isAlone(int) bool                              { return true }
func (*kernel) bareRadios() map[string]uint32                 { return nil }
func (*kernel) bareCard(name string) (*Card, error)           { return nil, noCard(name, nil) }
func (*kernel) makeInterface(*Card) error                     { return errors.ErrUnsupported }
