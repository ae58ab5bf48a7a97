package tun

import (
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar/internal/ip/offload"
)

// offloadDriver moves TCP in large packets, each behind a virtio header.
//
// Its system calls cannot block, so they are made raw. Telling the scheduler
// about them would wake its monitor thread, and hand the processor to another
// thread in the middle of every large write.
type offloadDriver struct {
	*os.File
	raw syscall.RawConn

	// A read's arguments and results. They live here, and tryRead is bound
	// once, so that reading allocates nothing.
	header  [offload.HeaderLen]byte
	vectors [2]unix.Iovec
	size    int
	errno   syscall.Errno
	tryRead func(fd uintptr) bool
}

func openOffload(name string) (*offloadDriver, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR | unix.IFF_TUN_EXCL)
	fd, err := unix.Open(clonePath, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err == nil {
		err = unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, unix.TUN_F_CSUM|unix.TUN_F_TSO4|unix.TUN_F_TSO6)
	}
	if err != nil {
		unix.Close(fd)
		return nil, err
	}
	d := &offloadDriver{File: os.NewFile(uintptr(fd), name)}
	if d.raw, err = d.SyscallConn(); err != nil {
		d.Close()
		return nil, err
	}
	d.vectors[0] = vector(d.header[:])
	d.tryRead = func(fd uintptr) bool {
		n, _, errno := unix.RawSyscall(unix.SYS_READV, fd, uintptr(unsafe.Pointer(&d.vectors)), uintptr(len(d.vectors)))
		d.size, d.errno = int(n)-offload.HeaderLen, errno
		return errno != unix.EAGAIN
	}
	return d, nil
}

func vector(b []byte) unix.Iovec {
	v := unix.Iovec{Base: unsafe.SliceData(b)}
	v.SetLen(len(b))
	return v
}

func (d *offloadDriver) read(buf []byte) (header [offload.HeaderLen]byte, size int, err error) {
	d.vectors[1] = vector(buf)
	if err := d.raw.Read(d.tryRead); err != nil {
		return header, 0, err
	}
	switch {
	case d.errno == unix.EBADFD || d.errno == unix.EFAULT: // The device is gone, or going.
		return header, 0, d.errno
	case d.errno != 0 || d.size > len(buf):
		return header, 0, nil
	}
	return d.header, d.size, nil
}

type offloadWriter struct {
	prefix  [offload.MaxPrefix]byte
	vectors [1 + offload.MaxSegments]unix.Iovec
	packets [][]byte
	taken   int
	err     error
}

func (d *offloadDriver) newWriter() func([][]byte) (int, error) {
	w := new(offloadWriter)
	writeAll := w.writeAll
	return func(packets [][]byte) (int, error) {
		w.packets, w.taken, w.err = packets, 0, nil
		// Control keeps the descriptor open. Unlike Write, it takes no lock.
		if err := d.raw.Control(writeAll); err != nil {
			return 0, os.ErrClosed
		}
		return w.taken, w.err
	}
}

func (w *offloadWriter) writeAll(fd uintptr) {
	for len(w.packets) > 0 {
		count, skip := offload.Join(w.packets, &w.prefix)
		w.vectors[0] = vector(w.prefix[:offload.HeaderLen+skip])
		for i, packet := range w.packets[:count] {
			w.vectors[1+i] = vector(packet[skip:])
		}
		if _, _, errno := unix.RawSyscall(unix.SYS_WRITEV, fd, uintptr(unsafe.Pointer(&w.vectors)), uintptr(1+count)); errno != 0 {
			w.err = errno
		} else {
			w.taken += count
		}
		clear(w.vectors[:1+count]) // Let go of the caller's buffers.
		w.packets = w.packets[count:]
	}
	w.packets = nil
}
