package tap

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"

	"github.com/songgao/water"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar/internal/host/netwatch"
	"github.com/shar-mesh/shar/internal/text/warnings"
)

// Supported says whether this system has the device.
const Supported = true

const (
	ethernetHeader = 14
	// routeMetric is above those of the kernel, DHCP clients and NetworkManager.
	routeMetric = 32000
)

// Device is an open device. If someone changes or deletes it, it is put back.
type Device struct {
	config   Config
	watcher  *netwatch.Watcher
	warnings warnings.Current
	reading  sync.WaitGroup
	onPacket func([]byte) // set before the watcher starts

	mu    sync.Mutex
	file  *water.Interface
	index int
	frame []byte
}

// Open prepares a device, which Serve makes.
func Open(config Config) (*Device, error) {
	watcher, err := netwatch.Open(true)
	return &Device{config: config, watcher: watcher}, err
}

// Serve keeps the device in place until the context ends, and then removes it. It calls f with
// each IP packet that the host sends, one at a time. The packet is valid only during the call.
func (d *Device) Serve(ctx context.Context, f func(packet []byte)) {
	d.onPacket = f
	d.watcher.Poke()
	d.watcher.Start(func() error {
		var warnings []string
		err := d.reconcile()
		if err != nil {
			warnings = []string{fmt.Sprintf("multicast is not carried in full, since %s cannot be set up: %v", d.config.Name, err)}
		}
		d.warnings.Set(d.config.Log, warnings)
		return err
	})
	<-ctx.Done()
	d.watcher.Close()
	d.replace(nil, 0)
}

// Warnings lists what keeps the device from being as it was configured.
func (d *Device) Warnings() []string { return d.warnings.List() }

// replace closes the present file, and reads from another unless that is nil.
func (d *Device) replace(file *water.Interface, index int) {
	d.mu.Lock()
	old := d.file
	d.file, d.index = file, index
	d.mu.Unlock()
	if old != nil {
		old.Close()
	}
	if d.reading.Wait(); file == nil {
		return
	}
	d.reading.Go(func() {
		frame := make([]byte, ethernetHeader+d.config.MTU)
		for n, err := file.Read(frame); err == nil; n, err = file.Read(frame) {
			if n > ethernetHeader {
				d.onPacket(frame[ethernetHeader:min(n, len(frame))])
			}
		}
	})
}

// Write gives the host a multicast packet. Any goroutine may call it.
func (d *Device) Write(packet []byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.file == nil {
		return os.ErrClosed
	}
	// The group's Ethernet address (RFC 1112, RFC 2464), and a source that no card has.
	if packet[0]>>4 == 4 {
		d.frame = append(d.frame[:0], 0x01, 0x00, 0x5e, packet[17]&0x7f, packet[18], packet[19], 2, 0, 0, 0, 0, 1, 0x08, 0x00)
	} else {
		d.frame = append(append(append(d.frame[:0], 0x33, 0x33), packet[36:40]...), 2, 0, 0, 0, 0, 1, 0x86, 0xdd)
	}
	d.frame = append(d.frame, packet...)
	_, err := d.file.Write(d.frame)
	return err
}

// link returns the device, which it makes if there is none.
func (d *Device) link() (netlink.Link, error) {
	if link, err := netlink.LinkByIndex(d.index); err == nil {
		return link, nil
	}
	// Asked for a name that an idle TAP device has, the kernel would hand us that device.
	if _, err := net.InterfaceByName(d.config.Name); err == nil {
		return nil, errors.New("another device has that name: remove it, or choose another --device")
	}
	file, err := water.New(water.Config{DeviceType: water.TAP, PlatformSpecificParams: water.PlatformSpecificParams{Name: d.config.Name}})
	if err != nil {
		return nil, err
	}
	link, err := netlink.LinkByName(d.config.Name)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	d.replace(file, link.Attrs().Index)
	// A link-local address would be chosen as a source, and belongs to no node. This fails without IPv6.
	_ = netlink.LinkSetIP6AddrGenMode(link, nl.IN6_ADDR_GEN_MODE_NONE)
	_ = os.WriteFile("/proc/sys/net/ipv6/conf/"+d.config.Name+"/accept_ra", []byte("0"), 0)
	// The way back to a sender is the TUN device, so a strict reverse-path filter would drop
	// everything. Where this cannot be written, as in a container, the filter is seldom on.
	_ = os.WriteFile("/proc/sys/net/ipv4/conf/"+d.config.Name+"/rp_filter", []byte("2"), 0)
	return link, nil
}

// reconcile changes only what differs, since each change causes another pass.
func (d *Device) reconcile() error {
	link, err := d.link()
	if err != nil {
		return err
	}
	if now := link.Attrs(); now.MTU != d.config.MTU || now.Flags&net.FlagUp == 0 {
		if err := errors.Join(netlink.LinkSetMTU(link, d.config.MTU), netlink.LinkSetARPOff(link), netlink.LinkSetUp(link)); err != nil {
			return err
		}
	}
	var errs []error
	note := func(a netip.Addr, err error) {
		// The TUN device warns of a host without IPv6.
		if !errors.Is(err, unix.EEXIST) && (a.Is4() || !slices.ContainsFunc([]error{unix.EACCES, unix.EOPNOTSUPP, unix.EAFNOSUPPORT}, func(e error) bool { return errors.Is(err, e) })) {
			errs = append(errs, err)
		}
	}
	for _, a := range d.config.Addresses {
		note(a, netlink.AddrAdd(link, &netlink.Addr{IPNet: single(a), Flags: unix.IFA_F_NODAD | unix.IFA_F_NOPREFIXROUTE}))
	}
	// A program names the link of a link-local group. Any other group leaves by its route.
	for _, g := range d.config.Groups {
		route := &netlink.Route{LinkIndex: d.index, Dst: single(g), Scope: netlink.SCOPE_LINK, Priority: routeMetric}
		if g.Is6() {
			route.Table = unix.RT_TABLE_LOCAL // where each device's ff00::/8 is
		}
		if !g.IsLinkLocalMulticast() {
			note(g, netlink.RouteAdd(route))
		}
	}
	return errors.Join(errs...)
}

func single(a netip.Addr) *net.IPNet {
	return &net.IPNet{IP: a.AsSlice(), Mask: net.CIDRMask(a.BitLen(), a.BitLen())}
}
