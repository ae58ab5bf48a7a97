package tun

import (
	"syscall"

	"github.com/songgao/water"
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

func (w waterDriver) read(buf []byte, head, tail int) (stride, used int, err error) {
	n, err := w.Read(buf[head : len(buf)-tail])
	if err != nil || n <= 0 {
		return 0, 0, err
	}
	return head + n + tail, head + n + tail, nil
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
