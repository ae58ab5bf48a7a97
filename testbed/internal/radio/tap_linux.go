package radio

import (
	"encoding/binary"
	"fmt"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Tap takes the frames that nodes send from all ports of the air, and hands frames
// to nodes, for a medium that stands in for Tune. It follows ports that come and go.
type Tap struct {
	fd     int
	in     batch
	frames [batchFrames][1 << 17]byte // untouched pages cost nothing
	stamps [batchFrames]struct {
		unix.Cmsghdr
		unix.Timespec
	}

	mu      sync.Mutex
	out     batch
	waiting int
}

// batchFrames go in one system call: enough for a multicast to a full room.
const batchFrames = 64

// batch is the argument of recvmmsg and sendmmsg.
type batch struct {
	messages [batchFrames]struct {
		unix.Msghdr
		size uint32
	}
	data  [batchFrames]unix.Iovec
	ports [batchFrames]unix.RawSockaddrLinklayer
}

func (b *batch) set(i int, frame []byte) {
	b.data[i].Base = &frame[0]
	b.data[i].SetLen(len(frame))
	b.messages[i].Msghdr = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&b.ports[i])), Namelen: unix.SizeofSockaddrLinklayer, Iov: &b.data[i], Iovlen: 1}
}

// call never blocks, and so spares the scheduler its bookkeeping.
func (b *batch) call(trap uintptr, fd, from, to int) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(&b.messages[from])), uintptr(to-from), 0, 0, 0)
	return int(n), errno
}

func networkOrder(v uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, v))
}

// OpenTap must be called in the air's namespace.
func OpenTap() (*Tap, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, int(networkOrder(unix.ETH_P_ALL)))
	if err != nil {
		return nil, fmt.Errorf("open a packet socket, which takes CAP_NET_RAW: %w", err)
	}
	for _, o := range [][3]int{
		{unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1},
		{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1},
		{unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer},
		// A frame that waits in a node's kernel still counts against its sender.
		{unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer},
	} {
		if err := unix.SetsockoptInt(fd, o[0], o[1], o[2]); err != nil {
			_ = unix.Close(fd)
			return nil, fmt.Errorf("set up a packet socket, which takes Linux 4.20: %w", err)
		}
	}
	return &Tap{fd: fd}, nil
}

// FD is readable while a frame waits.
func (t *Tap) FD() int { return t.fd }

// Close releases the socket.
func (t *Tap) Close() error { return unix.Close(t.fd) }

// Read passes some of the waiting frames to take, which must not keep them, and
// reports whether that was all of them.
func (t *Tap) Read(take func(node int, frame []byte, sent time.Time)) (all bool, err error) {
	for i := range batchFrames {
		t.in.set(i, t.frames[i][:])
		t.in.messages[i].Control = (*byte)(unsafe.Pointer(&t.stamps[i]))
		t.in.messages[i].SetControllen(int(unsafe.Sizeof(t.stamps[i])))
	}
	n, errno := t.in.call(unix.SYS_RECVMMSG, t.fd, 0, batchFrames)
	if errno == unix.EAGAIN {
		return true, nil
	} else if errno != 0 {
		return false, fmt.Errorf("read frames: %w", errno)
	}
	for i := range n {
		take(int(t.in.ports[i].Ifindex)-firstPort, t.frames[i][:t.in.messages[i].size], time.Unix(t.stamps[i].Unix()))
	}
	return n < batchFrames, nil
}

// Deliver hands a frame to a node, at the latest on Flush, and keeps the frame until
// then. A node loses it if its interface is down or gone. It is safe for concurrent use.
func (t *Tap) Deliver(node int, frame []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.out.set(t.waiting, frame)
	t.out.ports[t.waiting] = unix.RawSockaddrLinklayer{
		Family: unix.AF_PACKET, Ifindex: int32(firstPort + node), Protocol: binary.NativeEndian.Uint16(frame[12:]),
	}
	if t.waiting++; t.waiting == batchFrames {
		t.Flush()
	}
}

// Flush must not run beside Deliver.
func (t *Tap) Flush() {
	for done := 0; done < t.waiting; {
		n, errno := t.out.call(unix.SYS_SENDMMSG, t.fd, done, t.waiting)
		if errno != 0 {
			n = 1 // the frame that was refused
		}
		done += n
	}
	t.waiting = 0
}

// Missed returns how many frames found the socket full since the last call.
func (t *Tap) Missed() uint64 {
	stats, err := unix.GetsockoptTpacketStats(t.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err != nil {
		return 0
	}
	return uint64(stats.Drops)
}
