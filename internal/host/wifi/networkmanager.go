package wifi

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/godbus/dbus/v5"
)

const (
	networkManager = "NetworkManager"
	managerService = "org.freedesktop.NetworkManager"
	// The first call may have to start polkit, which takes a small machine seconds.
	managerTimeout = 25 * time.Second
	// NetworkManager answers before it and its supplicant have let go of a card.
	releaseWithin, releaseCheck = 10 * time.Second, 100 * time.Millisecond
)

// setManaged does what 'nmcli device set NAME managed' does.
func setManaged(name string, managed bool) error {
	ctx, cancel := context.WithTimeout(context.Background(), managerTimeout)
	defer cancel()
	bus, err := dbus.ConnectSystemBus(dbus.WithContext(ctx))
	if err != nil {
		return err
	}
	defer bus.Close()
	var device dbus.ObjectPath
	manager := bus.Object(managerService, "/org/freedesktop/NetworkManager")
	if err := manager.CallWithContext(ctx, managerService+".GetDeviceByIpIface", dbus.FlagNoAutoStart, name).Store(&device); err != nil {
		return err
	}
	return bus.Object(managerService, device).CallWithContext(ctx, "org.freedesktop.DBus.Properties.Set", dbus.FlagNoAutoStart,
		managerService+".Device", "Managed", dbus.MakeVariant(managed)).Err
}

// release has NetworkManager let go of a card, and returns the card as it is then.
func (j *Joined) release(k *kernel, card *Card) (_ *Card, err error) {
	before := &record{Version: recordVersion, Boot: bootID(), Index: card.Index, Kind: kindStation, Up: card.Up, Managed: true}
	if err := before.write(j.path); err != nil {
		return nil, err
	}
	if err := setManaged(j.name, false); err != nil {
		if j.before == nil {
			os.Remove(j.path) // Nothing has changed, so the card stays in its network.
		}
		return nil, &Problem{"holder", fmt.Sprintf("NetworkManager does not give up %s (%v)", j.name, err), "free it with '" + unmanage(j.name) + "'"}
	}
	j.before = before
	j.Log.Info("took a card from NetworkManager", "interface", j.name)
	for end := time.Now().Add(releaseWithin); ; time.Sleep(releaseCheck) {
		card, err = k.card(j.name)
		if err != nil || time.Now().After(end) || holderProblem(os.DirFS("/"), card) == nil && (!card.Busy || card.kind != kindStation) {
			return card, err
		}
	}
}

// giveBack does nothing unless NetworkManager runs in our network namespace. The bus
// may reach one in another, where the name is some other card's.
func giveBack(name string) error {
	if len(processes(os.DirFS("/"), networkManager)) == 0 {
		return nil
	}
	if err := setManaged(name, true); err != nil {
		return fmt.Errorf("NetworkManager did not take %s back (%w): run 'sudo nmcli device set %[1]s managed yes'", name, err)
	}
	return nil
}

func unmanage(name string) string { return "sudo nmcli device set " + name + " managed no" }
