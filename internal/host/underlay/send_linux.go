package underlay

import (
	"net"
	"net/netip"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	sendSlots = 32
	// What one send with segmentation offload can carry, on any kernel.
	maxSendBytes    = 65000
	maxSendSegments = 64
)

// sendControl is two control messages. Go pads its fields as the kernel does.
type sendControl struct {
	infoHeader    unix.Cmsghdr
	info          unix.Inet6Pktinfo
	segmentHeader unix.Cmsghdr
	segment       uint16
}

// fastWriter gathers sends for one sendmmsg call.
type fastWriter struct {
	socket *fastSocket
	queued int
	lost   losses

	headers   [sendSlots]multiHeader
	vectors   [sendSlots]unix.Iovec
	addresses [sendSlots]unix.RawSockaddrInet6
	controls  [sendSlots]sendControl
	// singles holds the datagrams of a send whose offload was refused.
	singles       [maxSendSegments]multiHeader
	singleVectors [maxSendSegments]unix.Iovec

	sendAll func(fd uintptr) // bound once, so that sending allocates nothing
}

func newFastWriter(socket *fastSocket) *fastWriter {
	w := &fastWriter{socket: socket}
	w.sendAll = w.sendQueued
	for i := range w.headers {
		h, c := &w.headers[i], &w.controls[i]
		h.Name, h.Namelen = (*byte)(unsafe.Pointer(&w.addresses[i])), unix.SizeofSockaddrInet6
		h.Iov, h.Control = &w.vectors[i], (*byte)(unsafe.Pointer(c))
		h.SetIovlen(1)
		c.infoHeader = unix.Cmsghdr{Level: unix.SOL_IPV6, Type: unix.IPV6_PKTINFO}
		c.infoHeader.SetLen(unix.CmsgLen(unix.SizeofInet6Pktinfo))
		c.segmentHeader = unix.Cmsghdr{Level: unix.SOL_UDP, Type: unix.UDP_SEGMENT}
		c.segmentHeader.SetLen(unix.CmsgLen(int(unsafe.Sizeof(c.segment))))
	}
	return w
}

func (w *fastWriter) queue(p parcel) {
	address := unix.RawSockaddrInet6{Family: unix.AF_INET6, Port: networkOrder(p.to.Address.Port()), Addr: p.to.Address.Addr().As16()}
	if !p.source.IsValid() && p.to.Address.Addr().Is4() {
		p.source = netip.IPv4Unspecified()
	}
	perSend := p.stride
	if w.socket.segmented {
		perSend *= max(min(maxSendBytes/p.stride, maxSendSegments), 1)
	}
	for data := p.data; len(data) > 0; {
		if w.queued == sendSlots {
			w.send()
		}
		i, size := w.queued, min(len(data), perSend)
		w.addresses[i] = address
		w.controls[i].info = unix.Inet6Pktinfo{Addr: p.source.As16(), Ifindex: uint32(p.to.Interface)}
		w.vectors[i].Base = &data[0]
		w.vectors[i].SetLen(size)
		if size > p.stride {
			w.controls[i].segment = uint16(p.stride)
			w.headers[i].SetControllen(int(unsafe.Sizeof(sendControl{})))
		} else {
			w.controls[i].segment = 0
			w.headers[i].SetControllen(int(unsafe.Offsetof(sendControl{}.segmentHeader)))
		}
		w.queued, data = i+1, data[size:]
	}
}

func (w *fastWriter) flush() (int, error) {
	if w.queued > 0 {
		w.send()
	}
	return w.lost.take()
}

func (w *fastWriter) send() {
	// Control keeps the descriptor open. Unlike Write, it takes no lock.
	if w.socket.raw.Control(w.sendAll) != nil {
		for i := range w.queued {
			w.lost.add(w.datagrams(i), net.ErrClosed)
		}
	}
	clear(w.vectors[:w.queued]) // Let go of the caller's buffers.
	w.queued = 0
}

func (w *fastWriter) datagrams(i int) int {
	if stride := int(w.controls[i].segment); stride > 0 {
		return (int(w.vectors[i].Len) + stride - 1) / stride
	}
	return 1
}

func (w *fastWriter) sendQueued(fd uintptr) {
	for i := 0; i < w.queued; i++ {
		sent, errno := sendUntilError(fd, w.headers[i:w.queued])
		i += sent
		switch {
		case errno == 0:
		case w.controls[i].segment > 0 && (errno == unix.EIO || errno == unix.EINVAL || errno == unix.EMSGSIZE):
			// This path's driver cannot do checksums, or its MTU needs fragments.
			// Other paths may do better, so the refusal is not remembered.
			w.sendSingly(fd, i)
		default:
			w.lost.add(w.datagrams(i), errno)
		}
	}
}

func (w *fastWriter) sendSingly(fd uintptr, i int) {
	n := 0
	for datagram := range slices.Chunk(unsafe.Slice(w.vectors[i].Base, w.vectors[i].Len), int(w.controls[i].segment)) {
		w.singleVectors[n].Base = &datagram[0]
		w.singleVectors[n].SetLen(len(datagram))
		w.singles[n] = w.headers[i]
		w.singles[n].Iov = &w.singleVectors[n]
		w.singles[n].SetControllen(int(unsafe.Offsetof(sendControl{}.segmentHeader)))
		n++
	}
	if sent, errno := sendUntilError(fd, w.singles[:n]); errno != 0 {
		w.lost.add(n-sent, errno)
	}
	clear(w.singleVectors[:n])
}

// sendUntilError returns how many were sent, and why the next one was not.
func sendUntilError(fd uintptr, headers []multiHeader) (sent int, errno unix.Errno) {
	for sent < len(headers) {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&headers[sent])), uintptr(len(headers)-sent), unix.MSG_DONTWAIT, 0, 0)
		if errno != 0 {
			return sent, errno
		}
		sent += int(n)
	}
	return sent, 0
}
