package e2e

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"
)

// At boot the first call waits for polkit to start, and the bus may give up on it.
func TestASlowResolvedStillGetsTheZone(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	address := privateBus(m)
	bus, err := dbus.Connect(address)
	m.must(err)
	defer bus.Close()
	var calls atomic.Int32
	var registered atomic.Bool
	m.must(bus.ExportMethodTable(map[string]any{
		"SetLinkDomains": func(int32, [][]any) *dbus.Error {
			if calls.Add(1) == 1 {
				return dbus.NewError("org.freedesktop.DBus.Error.NoReply", nil)
			}
			time.Sleep(3 * time.Second)
			return nil
		},
		"SetLinkDNS": func(int32, [][]any) *dbus.Error { registered.Store(true); return nil },
	}, "/org/freedesktop/resolve1", "org.freedesktop.resolve1.Manager"))
	_, err = bus.RequestName("org.freedesktop.resolve1", 0)
	m.must(err)

	m.listenUDP(1, "127.0.0.53:53")
	m.launch(1, "export DBUS_SYSTEM_BUS_ADDRESS="+address+"; exec $RUN --open --accept-peers --id 1")
	m.eventually("the zone is registered", registered.Load)
}
