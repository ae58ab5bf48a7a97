package names

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/netutil"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/ip/addr"
)

const (
	zone       = "shar."
	ttl        = uint32(remember / time.Second)
	answerIn   = 4 * time.Second // a stub resolver waits for five
	reverseIn  = time.Second     // after which the ID stands in for the name
	maxLookups = 64
	maxStreams = 16
)

// Server answers DNS for the zone shar and the mesh's addresses, and nothing else.
type Server struct {
	Resolver *Resolver
	Plan     addr.Plan
	// Clients are the networks that may ask, besides this host.
	Clients []netip.Prefix

	ctx     context.Context
	lookups chan struct{}
}

// Start serves on port 53 of the node's addresses until the context ends. It
// returns those that it has, and a warning if any was refused.
func (s *Server) Start(ctx context.Context) (serving []netip.Addr, warnings []string) {
	s.ctx, s.lookups = ctx, make(chan struct{}, maxLookups)
	for _, own := range s.Plan.DeviceAddresses(s.Resolver.Mesh.Self()) {
		switch err := s.listen(netip.AddrPortFrom(own.Addr(), 53)); {
		case err == nil:
			serving = append(serving, own.Addr())
		case errors.Is(err, syscall.EADDRNOTAVAIL), errors.Is(err, syscall.EAFNOSUPPORT): // IPv6 is off.
		case warnings == nil:
			warnings = []string{fmt.Sprintf("cannot answer DNS on port 53 (%v), so only shard's own commands know names: free the port or grant CAP_NET_BIND_SERVICE, and start again", err)}
		}
	}
	return serving, warnings
}

func (s *Server) listen(at netip.AddrPort) error {
	udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
	if err != nil {
		return err
	}
	tcp, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(at))
	if err != nil {
		udp.Close()
		return err
	}
	context.AfterFunc(s.ctx, func() { udp.Close(); tcp.Close() })
	// With its own read timeout, the library would wake every two seconds.
	const never = 10 * 365 * 24 * time.Hour
	for _, server := range []*dns.Server{
		{PacketConn: udp, Handler: s, ReadTimeout: never},
		{Listener: netutil.LimitListener(tcp, maxStreams), Handler: s},
	} {
		go func() { _ = server.ActivateAndServe() }() // It ends when its socket is closed.
	}
	return nil
}

// ServeDNS answers one query.
func (s *Server) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	reply := new(dns.Msg).SetReply(query)
	from, _ := netip.ParseAddrPort(w.RemoteAddr().String()) // No address is no client.
	reply.Rcode, reply.Compress = dns.RcodeRefused, true
	if s.serves(from.Addr().Unmap()) && query.Opcode == dns.OpcodeQuery && len(query.Question) == 1 && query.Question[0].Qclass == dns.ClassINET {
		select {
		case s.lookups <- struct{}{}:
			reply.Answer, reply.Rcode = s.answer(query.Question[0])
			<-s.lookups
		default:
			reply.Rcode = dns.RcodeServerFailure
		}
	}
	reply.Authoritative = reply.Rcode == dns.RcodeSuccess || reply.Rcode == dns.RcodeNameError
	if query.IsEdns0() != nil {
		reply.SetEdns0(dns.MinMsgSize, false)
	}
	_ = w.WriteMsg(reply) // The client asks again.
}

func (s *Server) serves(client netip.Addr) bool {
	id, _ := s.Plan.ID(client)
	return id == s.Resolver.Mesh.Self() || client.IsLoopback() || slices.ContainsFunc(s.Clients, func(p netip.Prefix) bool { return p.Contains(client) })
}

func (s *Server) answer(q dns.Question) ([]dns.RR, int) {
	ctx, cancel := context.WithTimeout(s.ctx, answerIn)
	defer cancel()
	name := strings.ToLower(q.Name)
	header := dns.RR_Header{Name: q.Name, Rrtype: q.Qtype, Class: dns.ClassINET, Ttl: ttl}
	if id, ok := s.Plan.ID(reversed(name)); ok {
		if q.Qtype != dns.TypePTR {
			return nil, dns.RcodeSuccess
		}
		ctx, cancel := context.WithTimeout(ctx, reverseIn)
		defer cancel()
		label := s.Resolver.NameOf(ctx, id)
		if label == "" {
			label = id.String()
		}
		return []dns.RR{&dns.PTR{Hdr: header, Ptr: label + "." + zone}}, dns.RcodeSuccess
	}
	if name == zone {
		return nil, dns.RcodeSuccess
	}
	if !dns.IsSubDomain(zone, name) {
		return nil, dns.RcodeRefused
	}
	label := strings.TrimSuffix(name, "."+zone)
	id, err := shar.ParseID(label)
	if err != nil || id.String() != label {
		id = s.Resolver.Resolve(ctx, label)
	}
	switch {
	case id == 0:
		return nil, dns.RcodeNameError
	case q.Qtype == dns.TypeA && s.Plan.IPv4(id).IsValid():
		return []dns.RR{&dns.A{Hdr: header, A: s.Plan.IPv4(id).AsSlice()}}, dns.RcodeSuccess
	case q.Qtype == dns.TypeAAAA:
		return []dns.RR{&dns.AAAA{Hdr: header, AAAA: s.Plan.IPv6(id).AsSlice()}}, dns.RcodeSuccess
	}
	return nil, dns.RcodeSuccess
}

// reversed returns the address that a lower-case name under arpa spells, if any.
func reversed(name string) netip.Addr {
	labels := strings.Split(name, ".")
	slices.Reverse(labels)
	var text string
	switch digits := labels[min(3, len(labels)):]; len(digits) {
	case 4:
		text = strings.Join(digits, ".")
	case 32:
		for group := range slices.Chunk(digits, 4) {
			text += ":" + strings.Join(group, "")
		}
		text = text[1:]
	}
	if back, err := dns.ReverseAddr(text); err != nil || back != name {
		return netip.Addr{}
	}
	a, _ := netip.ParseAddr(text) // ReverseAddr has read it.
	return a
}
