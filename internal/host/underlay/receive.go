package underlay

import (
	"github.com/shar-mesh/shar/internal/ip/udp"
)

// reader fills in everything but Named and From.Local.
type reader interface {
	read() ([]Message, error)
}

// Receiver reads one of the port's sockets, from one goroutine.
type Receiver struct {
	conn   *Conn
	reader reader
}

// Receivers returns a Receiver for each socket. Any of them may deliver either
// kind of datagram, though on Linux one gets control and the other data.
func (c *Conn) Receivers() []udp.Receiver { return c.receivers }

// Receive waits for messages. They are the caller's, to change in place, until
// the next call, and must not be touched after it: the memory may be gone. The
// only error is net.ErrClosed.
func (r *Receiver) Receive() ([]Message, error) {
	for {
		messages, err := r.reader.read()
		if err != nil {
			return nil, err
		}
		t, kept := r.conn.table.Load(), messages[:0]
		for _, m := range messages {
			if len(m.Data) == 0 || m.From.Interface == t.device && t.device != 0 {
				continue
			}
			in := t.usable[m.From.Interface]
			if m.Named = in != nil; m.Named && m.To == group4 && !in.hearsIPv4.Swap(true) {
				r.conn.watcher.Poke()
			}
			if !m.To.IsMulticast() && (in == nil || m.To != in.IPv4 && m.To != in.IPv6) {
				m.From.Local = m.To
			}
			kept = append(kept, m)
		}
		if len(kept) > 0 {
			return kept, nil
		}
	}
}
