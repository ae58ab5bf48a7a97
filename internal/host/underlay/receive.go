package underlay

import (
	"iter"
	"net/netip"
	"slices"
)

// Message is one datagram, or several from one sender laid end to end. All but
// the last are Stride bytes long. Data is never empty.
type Message struct {
	From   Endpoint
	To     netip.Addr // one of our addresses, or a hello group
	Data   []byte
	Stride int
	// Named is set if it came in on a usable, named interface. Anything else can
	// only belong to a --peer link.
	Named bool
}

// Datagrams yields the message's datagrams. Each has no capacity to spare.
func (m *Message) Datagrams() iter.Seq[[]byte] { return slices.Chunk(m.Data, m.Stride) }

// reader fills in everything but Named.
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
func (c *Conn) Receivers() []*Receiver { return c.receivers }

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
			kept = append(kept, m)
		}
		if len(kept) > 0 {
			return kept, nil
		}
	}
}
