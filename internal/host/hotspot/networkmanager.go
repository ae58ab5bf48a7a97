package hotspot

import (
	"context"
	"errors"

	"github.com/godbus/dbus/v5"
)

const (
	manager = "org.freedesktop.NetworkManager"
	// The states of an active connection that follow "activating".
	activated = 2
)

type properties = map[string]any

// runNetworkManager adds a connection that is never stored, and that lasts as long as
// our own to the bus. So nothing is left of it after a crash.
func (c *Config) runNetworkManager(ctx context.Context, up func()) error {
	bus, err := dbus.ConnectSystemBus(dbus.WithContext(ctx))
	if err != nil {
		return err
	}
	defer bus.Close()
	signals := make(chan *dbus.Signal, 16)
	bus.Signal(signals)
	root := bus.Object(manager, "/org/freedesktop/NetworkManager")
	var device, profile, active dbus.ObjectPath
	if err := root.CallWithContext(ctx, manager+".GetDeviceByIpIface", dbus.FlagNoAutoStart, c.Interface).Store(&device); err != nil {
		return err
	}
	band := "bg"
	if c.on5GHz() {
		band = "a"
	}
	settings := map[string]properties{
		"connection":               {"id": "shar-hotspot", "type": "802-11-wireless", "autoconnect": false},
		"802-11-wireless":          {"ssid": []byte(c.Name), "mode": "ap", "band": band, "channel": uint32(c.Channel)},
		"802-11-wireless-security": {"key-mgmt": "wpa-psk", "psk": c.Passphrase, "proto": []string{"rsn"}, "pairwise": []string{"ccmp"}, "group": []string{"ccmp"}},
		"ipv4":                     {"method": "disabled"},
		"ipv6":                     {"method": "link-local"},
	}
	var result properties
	err = root.CallWithContext(ctx, manager+".AddAndActivateConnection2", dbus.FlagNoAutoStart, settings, device, dbus.ObjectPath("/"),
		properties{"persist": "volatile", "bind-activation": "dbus-client"}).Store(&profile, &active, &result)
	if err != nil {
		return err
	}
	if err := errors.Join(bus.AddMatchSignal(dbus.WithMatchObjectPath(active), dbus.WithMatchMember("StateChanged")),
		bus.AddMatchSignal(dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, manager))); err != nil {
		return err
	}
	for isUp, open := false, true; open; _, open = <-signals {
		var state uint32
		err := bus.Object(manager, active).CallWithContext(ctx, "org.freedesktop.DBus.Properties.Get", dbus.FlagNoAutoStart, manager+".Connection.Active", "State").Store(&state)
		if err != nil || state > activated {
			break
		}
		if state == activated && !isUp {
			isUp = true
			up()
		}
	}
	return errors.New("it ended the connection, and its log says why")
}
