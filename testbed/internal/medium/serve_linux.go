package medium

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar/testbed/internal/radio"
)

// quantum is the shortest sleep, and about the shortest frame. The model keeps exact
// time within it, so it delays frames without slowing the air, and bounds the wake-ups.
const quantum = 200 * time.Microsecond

// server runs a medium against the wall clock.
type server struct {
	ports *radio.Tap
	began time.Time
	wake  int // an eventfd that ends the loop's sleep

	mu     sync.Mutex
	medium *medium
}

// Serve carries frames between the ports of the air, whose namespace the process
// must be in, and answers a Client on the socket. It returns when the context ends.
func Serve(ctx context.Context, c Config, socket string) (err error) {
	s := &server{began: time.Now()}
	if s.ports, err = radio.OpenTap(); err != nil {
		return err
	}
	defer s.ports.Close()
	if s.wake, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return err
	}
	defer unix.Close(s.wake)
	s.medium = newMedium(c, s.now, s.ports)
	listener, err := net.Listen("unix", socket)
	if err != nil {
		return err
	}
	var answering sync.WaitGroup
	defer answering.Wait()
	defer listener.Close()
	answering.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			answering.Go(func() { s.answer(conn) })
		}
	})
	for err == nil && ctx.Err() == nil {
		var next time.Duration
		if next, err = s.step(); err == nil && next != 0 {
			err = s.sleep(next)
		}
	}
	return err
}

func (s *server) now() time.Duration { return time.Since(s.began) }

// step puts frames into the model at the times when they were sent, brings it up
// to the present, and returns when it must run again: 0 if frames still wait.
func (s *server) step() (next time.Duration, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.ports.Flush()
	now := s.now()
	all, err := s.ports.Read(func(from int, frame []byte, sent time.Time) {
		// The kernel stamps a frame by the wall clock, which may be set meanwhile.
		s.medium.advance(s.now() - max(time.Since(sent), 0))
		s.medium.send(from, frame)
	})
	if !all {
		return 0, err
	}
	s.medium.advance(now)
	return s.medium.next(), nil
}

// sleep uses ppoll, since Go's timers are rounded up to a millisecond.
func (s *server) sleep(until time.Duration) error {
	wait := max(until-s.now(), quantum)
	timeout := unix.NsecToTimespec(int64(wait))
	files := []unix.PollFd{{Fd: int32(s.ports.FD()), Events: unix.POLLIN}, {Fd: int32(s.wake), Events: unix.POLLIN}}
	if wait == quantum {
		files[0].Events = 0 // a new frame cannot be due any sooner
	}
	if _, err := unix.Ppoll(files, &timeout, nil); err != nil && !errors.Is(err, unix.EINTR) {
		return fmt.Errorf("wait for frames: %w", err)
	}
	if files[1].Revents != 0 {
		_, _ = unix.Read(s.wake, make([]byte, 8)) // it only resets the count
	}
	return nil
}

func (s *server) answer(conn net.Conn) {
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(callTimeout))
	var q request
	var r reply
	err := json.NewDecoder(conn).Decode(&q)
	if err == nil {
		_, err = s.step()
	}
	if err == nil {
		s.mu.Lock()
		r.Usage, err = s.medium.obey(q)
		s.mu.Unlock()
		_, _ = unix.Write(s.wake, binary.NativeEndian.AppendUint64(nil, 1)) // it cannot be full
	}
	if err != nil {
		r.Error = err.Error()
	}
	_ = json.NewEncoder(conn).Encode(r) // the client reports a broken connection
}
