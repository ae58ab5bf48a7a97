package guests

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/shar-mesh/shar/internal/keystore/identity"
)

const (
	storeName    = "guests.json"
	storeVersion = 1
)

type stored struct {
	Version int          `json:"version"`
	Network netip.Prefix `json:"network"`
	Leases  []Lease      `json:"leases"`
}

// load reads the table, whose leases all begin anew. A damaged file is as good as none:
// each guest asks for its address again when it renews.
func load(path string, now time.Time, log *slog.Logger) (*leases, error) {
	none := newLeases(netip.Prefix{}, now)
	data, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return none, nil
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the guests' leases (%w): run with sudo, or choose another --state-dir", err)
	}
	var s stored
	err = json.Unmarshal(data, &s)
	if s.Version > storeVersion {
		return nil, fmt.Errorf("%s is from a newer release: run that release, or delete the file", path)
	}
	if err != nil || s.Version != storeVersion || !isIPv4Network(s.Network) {
		log.Warn("the guests' leases are damaged, and start afresh", "file", path)
		return none, nil
	}
	t := newLeases(s.Network, time.Time{})
	for _, l := range s.Leases {
		if mac, err := net.ParseMAC(l.MAC); err == nil {
			t.grant(mac.String(), l.Name, l.Address, now.Add(fullLease))
		}
	}
	t.unsaved = false
	return t, nil
}

func (t *leases) save(path string, now time.Time) error {
	data, err := json.Marshal(stored{storeVersion, t.network, t.list(now)})
	if err == nil {
		err = identity.WriteState(path, append(data, '\n'))
	}
	t.unsaved = err != nil
	return err
}
