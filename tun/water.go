package tun

import (
	"syscall"

	"github.com/songgao/water"

	"github.com/shar-mesh/shar/internal/ip/offload"
)

// waterDriver moves one packet at a time.
type waterDriver struct{ *water.Interface }

func openWater(name string) (waterDriver, error) {
	config := water.Config{DeviceType: water.TUN}
	config.Name = name
	device, err := water.New(config)
	if err != nil {
		return waterDriver{}, err
	}
	// A child process that inherited the descriptor would keep the device alive.
	if file, ok := device.ReadWriteCloser.(syscall.Conn); ok {
		if raw, err := file.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { syscall.CloseOnExec(int(fd)) })
		}
	}
	return waterDriver{device}, nil
}

// read returns a zero header, which says that no work is left to do.
func (w waterDriver) read(buf []byte) (header [offload.HeaderLen]byte, size int, err error) {
	size, err = w.Read(buf)
	return header, size, err
}

func (w waterDriver) newWriter() func([][]byte) (int, error) {
	return func(packets [][]byte) (taken int, last error) {
		for _, packet := range packets {
			if _, err := w.Write(packet); err != nil {
				last = err
			} else {
				taken++
			}
		}
		return taken, last
	}
}
