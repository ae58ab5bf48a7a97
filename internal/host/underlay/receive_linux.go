package underlay

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	receiveSlots = 32
	// Large messages are taken a few at a time, so that they are still in the
	// processor's cache when their turn comes.
	bulkSlots = 2
	bulkSize  = 16 << 10
	// A batch that fits the first page of the first slot is what an idle node gets.
	idleSize = 4 << 10
	// releaseAfter is the least time without load before memory is given back.
	releaseAfter = time.Second
)

// fastReader receives in batches, into slots that are mapped rather than
// allocated. A page costs nothing until the kernel writes to it, so the memory
// in use grows with the load, and is given back when the load ends.
type fastReader struct {
	socket *fastSocket
	memory []byte
	slots  int  // to offer in the next call
	loaded bool // there was load since the timer was set
	timing bool // a read deadline is set, as the timer for giving memory back

	headers  [receiveSlots]multiHeader
	vectors  [receiveSlots]unix.Iovec
	senders  [receiveSlots]unix.RawSockaddrInet6
	controls [receiveSlots][9]uint64 // packet information and segment size, aligned
	messages [receiveSlots]Message
	received int
	tryRead  func(fd uintptr) bool // bound once, so that reading allocates nothing
}

func newFastReader(socket *fastSocket) *fastReader {
	r := &fastReader{socket: socket, slots: receiveSlots}
	r.tryRead = func(fd uintptr) bool {
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&r.headers)), uintptr(r.slots), unix.MSG_DONTWAIT, 0, 0)
		if r.received = int(n); errno != 0 {
			r.received = 0
		}
		return errno != unix.EAGAIN
	}
	return r
}

func (r *fastReader) mapMemory() {
	var err error
	if r.memory, err = unix.Mmap(-1, 0, receiveSlots*maxDatagram, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON); err != nil {
		r.memory = make([]byte, receiveSlots*maxDatagram)
	}
	_ = unix.Madvise(r.memory, unix.MADV_NOHUGEPAGE) // Or one hello could cost 2 MiB.
	for i := range r.headers {
		r.vectors[i].Base = &r.memory[i*maxDatagram]
		r.vectors[i].SetLen(maxDatagram)
		h := &r.headers[i]
		h.Name, h.Namelen = (*byte)(unsafe.Pointer(&r.senders[i])), unix.SizeofSockaddrInet6
		h.Iov, h.Control = &r.vectors[i], (*byte)(unsafe.Pointer(&r.controls[i]))
		h.SetIovlen(1)
		h.SetControllen(int(unsafe.Sizeof(r.controls[i])))
	}
}

func (r *fastReader) read() ([]Message, error) {
	if r.memory == nil {
		r.mapMemory()
	}
	switch err := r.socket.raw.Read(r.tryRead); {
	case errors.Is(err, os.ErrDeadlineExceeded):
		r.releaseIfIdle()
		return nil, nil
	case err != nil:
		clear(r.vectors[:])
		clear(r.messages[:])
		_ = unix.Munmap(r.memory) // It refuses what it did not map.
		r.memory = nil
		return nil, net.ErrClosed
	}

	largest := 0
	for i := range r.received {
		r.messages[i] = r.decode(i)
		largest = max(largest, len(r.messages[i].Data))
	}
	if r.slots = receiveSlots; largest > bulkSize {
		r.slots = bulkSlots
	}
	if r.received > 1 || largest > idleSize {
		if r.loaded = true; !r.timing {
			r.timing = r.socket.SetReadDeadline(time.Now().Add(releaseAfter)) == nil
		}
	}
	return r.messages[:r.received], nil
}

func (r *fastReader) releaseIfIdle() {
	var next time.Time
	if r.loaded {
		next = time.Now().Add(releaseAfter)
	} else {
		_ = unix.Madvise(r.memory, unix.MADV_DONTNEED)
	}
	r.timing, r.loaded = r.loaded, false
	_ = r.socket.SetReadDeadline(next)
}

// decode reads slot i, and makes it ready for the next call.
func (r *fastReader) decode(i int) Message {
	h, sender := &r.headers[i], &r.senders[i]
	start, size := i*maxDatagram, int(h.size)
	if h.Flags&(unix.MSG_TRUNC|unix.MSG_CTRUNC) != 0 {
		size = 0
	}
	m := Message{Data: r.memory[start : start+size : start+size], Stride: size}
	m.From.Address = netip.AddrPortFrom(netip.AddrFrom16(sender.Addr).Unmap(), networkOrder(sender.Port))

	for rest := unsafe.Slice(h.Control, h.Controllen); len(rest) >= unix.SizeofCmsghdr; {
		header, data, remainder, err := unix.ParseOneSocketControlMessage(rest)
		if err != nil {
			break
		}
		switch {
		case header.Level == unix.SOL_IPV6 && header.Type == unix.IPV6_PKTINFO:
			m.To = netip.AddrFrom16([16]byte(data)).Unmap()
			m.From.Interface = int(binary.NativeEndian.Uint32(data[16:]))
		case header.Level == unix.SOL_UDP && header.Type == unix.UDP_GRO:
			m.Stride = max(int(binary.NativeEndian.Uint32(data)), 1)
		}
		rest = remainder
	}
	h.SetControllen(int(unsafe.Sizeof(r.controls[i])))
	return m
}
