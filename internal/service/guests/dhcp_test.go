package guests

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/insomniacslk/dhcp/dhcpv4"
)

var (
	network = netip.MustParsePrefix("10.128.1.0/24")
	told    = settings{netip.MustParseAddr("10.192.0.1"), 1344}
	start   = time.Unix(1e9, 0)
)

func message(guest int, kind dhcpv4.MessageType, more ...dhcpv4.Modifier) []byte {
	m, _ := dhcpv4.New(append(more, dhcpv4.WithHwAddr(net.HardwareAddr{2, 0, 0, 0, byte(guest >> 8), byte(guest)}), dhcpv4.WithMessageType(kind))...)
	return m.ToBytes()
}

func ask(table *leases, now time.Time, guest int, kind dhcpv4.MessageType, more ...dhcpv4.Modifier) *dhcpv4.DHCPv4 {
	return table.answer(parseRequest(message(guest, kind, more...)), told, now)
}

func wishing(a net.IP) dhcpv4.Modifier { return dhcpv4.WithOption(dhcpv4.OptRequestedIPAddress(a)) }

// join returns nil if the guest is offered nothing.
func join(table *leases, now time.Time, guest int, more ...dhcpv4.Modifier) net.IP {
	offer := ask(table, now, guest, dhcpv4.MessageTypeDiscover)
	if offer == nil {
		return nil
	}
	return ask(table, now, guest, dhcpv4.MessageTypeRequest, append(more, wishing(offer.YourIPAddr))...).YourIPAddr
}

func TestEachAddressIsLeasedOnceUntilItExpires(t *testing.T) {
	table, seen := newLeases(network, time.Time{}), map[netip.Addr]bool{}
	for guest := range 1000 {
		ask(table, start, 1000+guest, dhcpv4.MessageTypeDiscover) // An offer holds nothing.
	}
	for guest := range maxGuests {
		a := addressOf(join(table, start, guest))
		if !network.Contains(a) || a.As4()[3] < 2 || a.As4()[3] > 254 || seen[a] {
			t.Fatalf("guest %d got %v", guest, a)
		}
		seen[a] = true
	}
	if a := join(table, start, 999); a != nil {
		t.Errorf("a full network gave %v", a)
	}
	table.unsaved = false
	if join(table, start.Add(fullLease/2), 7) == nil || table.unsaved {
		t.Errorf("a renewal failed, or has to be saved: %t", table.unsaved)
	}
	if join(table, start.Add(fullLease), 999) == nil || len(table.list(start.Add(fullLease))) != 2 {
		t.Errorf("after expiry: %v", table.byAddress)
	}
}

func TestAGuestCannotHaveOrEndWhatIsNotItsOwn(t *testing.T) {
	table := newLeases(network, start)
	held := join(table, start, 1)
	for _, a := range []net.IP{held, {10, 128, 1, 0}, {10, 128, 1, 1}, {10, 128, 1, 255}, {192, 168, 1, 9}, net.IPv4zero} {
		if m := ask(table, start, 2, dhcpv4.MessageTypeRequest, wishing(a)); m.MessageType() != dhcpv4.MessageTypeNak {
			t.Errorf("a request for %v got %v", a, m.MessageType())
		}
	}
	ask(table, start, 2, dhcpv4.MessageTypeRelease, dhcpv4.WithClientIP(held))
	ask(table, start, 2, dhcpv4.MessageTypeDecline, wishing(held))
	another := dhcpv4.WithOption(dhcpv4.OptServerIdentifier(net.IP{192, 168, 1, 1}))
	if m := ask(table, start, 2, dhcpv4.MessageTypeRequest, wishing(net.IP{10, 128, 1, 9}), another); m != nil || len(table.list(start)) != 1 {
		t.Fatalf("answer %v, leases %v", m, table.byAddress)
	}
	ask(table, start, 1, dhcpv4.MessageTypeDecline, wishing(held))
	next := join(table, start, 1)
	if next.Equal(held) {
		t.Error("a declined address was given again")
	}
	if ask(table, start, 1, dhcpv4.MessageTypeRelease, dhcpv4.WithClientIP(next)); len(table.list(start)) != 0 {
		t.Errorf("after a release: %v", table.list(start))
	}
}

func TestANameIsCutToValidText(t *testing.T) {
	table := newLeases(network, start)
	join(table, start, 1, dhcpv4.WithOption(dhcpv4.OptHostName("\xff!"+strings.Repeat("é", 300))))
	if name := table.list(start)[0].Name; len(name) > maxNameBytes || !utf8.ValidString(name) || !strings.HasPrefix(name, "?!é") {
		t.Errorf("the name is %q", name)
	}
}

func FuzzRequest(f *testing.F) {
	for kind := range dhcpv4.MessageTypeInform + 1 {
		f.Add(message(1, kind, wishing(net.IP{10, 128, 1, 9}), dhcpv4.WithOption(dhcpv4.OptHostName("phone"))))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		request := parseRequest(data)
		if request == nil {
			return
		}
		table := newLeases(network, start)
		if m := table.answer(request, told, start); m != nil {
			m.ToBytes()
		}
		for _, l := range table.list(start) {
			if !network.Contains(l.Address) || len(l.Name) > maxNameBytes || !utf8.ValidString(l.Name) {
				t.Errorf("the lease is %+v", l)
			}
		}
	})
}
