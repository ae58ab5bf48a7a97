package wifi

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"slices"
	"strings"
)

// Problem is why a card cannot join a cell, and what to do about it.
type Problem struct {
	// Check is "card", "privilege", "mode", "rfkill", "holder", "channel" or "cell".
	Check         string
	Cause, Remedy string
}

func (p *Problem) Error() string { return p.Cause + ": " + p.Remedy }

// Card is a Wi-Fi interface at one moment.
type Card struct {
	Name  string
	Index int // 0 if the radio has no interface yet
	Up    bool
	Modes []Mode
	// Cell is the one that it is in. Its Mode is empty if it is in none. The kernel
	// does not tell the name of an 802.11s cell.
	Cell Cell
	// Busy says that it is in some network, which may have an access point.
	Busy bool
	// Forwards says that 802.11s relays frames by itself.
	Forwards bool

	// ownRules says that the firmware decides the country, and not the kernel.
	ownRules bool
	radio    uint32 //nolint:unused,nolintlint // The number of its wiphy. Only Linux reads this.
	kind     uint32 // nl80211's interface type
	channels map[int]channelRule
}

type channelRule struct {
	disabled, listenOnly, radar bool
	ht                          bool //nolint:unused,nolintlint // It has 802.11n rates. Only Linux reads this.
}

func (r channelRule) open() bool { return !r.disabled && !r.listenOnly && !r.radar }

// nl80211's interface types.
const (
	kindIBSS        = 1
	kindStation     = 2
	kindAccessPoint = 3
	kindMesh        = 7
)

func (m Mode) kind() uint32 {
	if m == Mesh {
		return kindMesh
	}
	return kindIBSS
}

// Cards lists the names of the host's Wi-Fi interfaces, and one for each radio that has none.
func Cards() []string {
	k, err := dial()
	if err != nil {
		return nil
	}
	defer k.close()
	return append(k.names(), slices.Sorted(maps.Keys(k.bareRadios()))...)
}

// Inspect describes a card. An error is a *Problem if the user can mend it.
func Inspect(name string) (*Card, error) {
	k, err := dial()
	if err != nil {
		return nil, err
	}
	defer k.close()
	return k.cardOrRadio(name)
}

func (k *kernel) cardOrRadio(name string) (*Card, error) {
	if _, err := net.InterfaceByName(name); err != nil {
		return k.bareCard(name)
	}
	return k.card(name)
}

// Managed reports whether NetworkManager holds the card.
func (c *Card) Managed() bool { return isManaged(os.DirFS("/"), c) }

const elsewhere = "join a hotspot or plug in a cable, and name that interface with --interface"

func noCard(name string, cards []string) error {
	if len(cards) == 0 {
		return &Problem{"card", "this machine has no Wi-Fi card that nl80211 knows", elsewhere}
	}
	return &Problem{"card", fmt.Sprintf("there is no Wi-Fi card named %q", name), "give --adhoc one of " + strings.Join(cards, ", ")}
}

// Problems lists what keeps the card out of a cell, the most basic first. With take,
// NetworkManager is none.
func (c *Card) Problems(cell Cell, take bool) []*Problem {
	host := os.DirFS("/")
	holder := holderProblem(host, c)
	if take && c.Managed() {
		holder = nil
	}
	all := []*Problem{c.modeProblem(cell.Mode), blockProblem(host, c.Name), holder, c.channelProblem(cell.Channel)}
	return slices.DeleteFunc(all, func(p *Problem) bool { return p == nil })
}

func (c *Card) modeProblem(mode Mode) *Problem {
	switch {
	case slices.Contains(c.Modes, mode):
		return nil
	case len(c.Modes) == 0:
		return &Problem{"mode", c.Name + " can do neither ad-hoc (IBSS) nor 802.11s", elsewhere}
	}
	return &Problem{
		"mode", fmt.Sprintf("%s has no %s mode, but has %s mode", c.Name, mode, c.Modes[0]),
		fmt.Sprintf("give every node --radio-mode %s, because the two modes cannot hear each other", c.Modes[0]),
	}
}

func (c *Card) channelProblem(channel int) *Problem {
	rule, known := c.channels[channel]
	if known && rule.open() {
		return nil
	}
	open := slices.DeleteFunc(slices.Sorted(maps.Keys(c.channels)), func(n int) bool { return !c.channels[n].open() })
	remedy := "give every node a --channel out of " + strings.Trim(fmt.Sprint(open), "[]")
	country := "set your country with 'sudo iw reg set CC', where CC is its two-letter code"
	if c.ownRules {
		country = "let it scan near an access point, from which it learns the country, since it keeps rules of its own and may ignore 'iw reg set'"
	}
	switch {
	case len(open) == 0:
		return &Problem{"channel", c.Name + " may not start a cell on any channel", country}
	case !known:
		return &Problem{"channel", fmt.Sprintf("%s has no channel %d", c.Name, channel), remedy}
	case rule.radar:
		return &Problem{"channel", fmt.Sprintf("channel %d is forbidden to %s, because radars use it", channel, c.Name), remedy}
	}
	return &Problem{"channel", fmt.Sprintf("channel %d is forbidden to %s by the rules of the country that it assumes", channel, c.Name), remedy + ", or " + country}
}

// BusyProblem is for a card that somebody has joined to another network by hand.
func (c *Card) BusyProblem() *Problem {
	return &Problem{
		"holder", c.Name + " is already in another network",
		fmt.Sprintf("leave that with 'sudo ip link set %s down', or run the mesh over it with --interface %[1]s", c.Name),
	}
}

// Nearby scans for cells, which takes the card off its channel for a second or
// two. Without privilege it returns those that the card has lately overheard.
func (c *Card) Nearby() ([]Cell, error) {
	k, err := dial()
	if err != nil {
		return nil, err
	}
	defer k.close()
	_ = k.scan(c, 0) // What was overheard is still worth having.
	cells, _, err := k.cells(c.Index)
	return cells, err
}

// explain turns the kernel's refusal into advice.
func explain(err error, name, doing string) error {
	if _, ok := errors.AsType[*Problem](err); ok || err == nil {
		return err
	}
	if errors.Is(err, os.ErrPermission) {
		return &Problem{"privilege", "no privilege to set " + name + " up", "run with sudo, or with CAP_NET_ADMIN"}
	}
	return fmt.Errorf("the driver of %s refused to %s (%w): see 'sudo dmesg', and check that no other interface of the card is up", name, doing, err)
}
