package underlay

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

func listen(config Config) (sockets, error) { return listenPortable(config) }

func hostLinks() ([]hostLink, error) {
	links, err := net.Interfaces()
	list := make([]hostLink, len(links))
	for i, link := range links {
		list[i].Interface = link
		addresses, _ := link.Addrs() // An interface that has just gone has none.
		for _, a := range addresses {
			if prefix, err := netip.ParsePrefix(a.String()); err == nil {
				list[i].addresses = append(list[i].addresses, hostAddress{Addr: prefix.Addr()})
			}
		}
	}
	return list, err
}

func isWireless(name string) bool {
	const wifi = 3 // IFRTYPE_FUNCTIONAL_WIFI_INFRA
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	var request struct {
		name [unix.IFNAMSIZ]byte
		kind [4]uint32
	}
	copy(request.name[:], name)
	_, _, errno := syscall.Syscall(syscall.SYS_IOCTL, uintptr(fd), unix.SIOCGIFFUNCTIONALTYPE, uintptr(unsafe.Pointer(&request)))
	return errno == 0 && request.kind[0] == wifi
}

// macOS gives an interface link-local addresses of both families by itself, so
// none is lent there.

func addAddress(int, netip.Prefix) error    { return errors.ErrUnsupported }
func removeAddress(int, netip.Prefix) error { return errors.ErrUnsupported }
