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
	maxRelayed = 256
	maxStreams = 16
)

// Server answers DNS for the zone shar and the mesh's addresses. It passes other
// queries to its Relay, or with none refuses them.
type Server struct {
	Resolver *Resolver
	Plan     addr.Plan
	// Clients are the networks that may ask, besides this host.
	Clients []netip.Prefix
	// IsGuest, if set, knows the devices that have no other resolver, so that any Relay serves them.
	IsGuest func(netip.Addr) bool
	Relay   Relay

	ctx              context.Context
	lookups, relayed chan struct{}
}

// Start serves on port 53 of the node's addresses until the context ends. It
// returns those that it has, and a warning if any was refused.
func (s *Server) Start(ctx context.Context) (serving []netip.Addr, warnings []string) {
	s.ctx, s.lookups, s.relayed = ctx, make(chan struct{}, maxLookups), make(chan struct{}, maxRelayed)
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
		{PacketConn: udp, Handler: s, UDPSize: dns.DefaultMsgSize, ReadTimeout: never},
		{Listener: netutil.LimitListener(tcp, maxStreams), Handler: s},
	} {
		go func() { _ = server.ActivateAndServe() }() // It ends when its socket is closed.
	}
	return nil
}

// ServeDNS answers one query.
func (s *Server) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	from, _ := netip.ParseAddrPort(w.RemoteAddr().String()) // No address is no client.
	network, size := w.RemoteAddr().Network(), dns.MinMsgSize
	reply := s.reply(from.Addr().Unmap(), network, query)
	if options := query.IsEdns0(); options != nil {
		if size = int(options.UDPSize()); reply.IsEdns0() == nil {
			reply.SetEdns0(dns.MinMsgSize, options.Do())
		}
	}
	if network == "udp" {
		reply.Truncate(size)
	}
	reply.Compress = true
	_ = w.WriteMsg(reply) // The client asks again.
}

func (s *Server) reply(client netip.Addr, network string, query *dns.Msg) *dns.Msg {
	reply := new(dns.Msg).SetRcode(query, dns.RcodeRefused)
	if query.Opcode != dns.OpcodeQuery || len(query.Question) != 1 || query.Question[0].Qclass != dns.ClassINET {
		return reply
	}
	guest := s.IsGuest != nil && s.IsGuest(client)
	q, own := query.Question[0], guest || s.serves(client)
	apex := s.zoneOf(strings.ToLower(q.Name))
	relays := s.Relay != nil && (guest || s.Relay.serves(client, own))
	if apex == "" && !relays || apex != "" && !own || q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR {
		reply.RecursionAvailable = relays
		return reply
	}
	if options := query.IsEdns0(); options != nil && options.Version() != 0 {
		return reply.SetRcode(query, dns.RcodeBadVers)
	}
	slots := s.lookups
	if apex == "" {
		slots = s.relayed
	}
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
	default:
		return reply.SetRcode(query, dns.RcodeServerFailure)
	}
	ctx, cancel := context.WithTimeout(s.ctx, answerIn)
	defer cancel()
	if apex == "" {
		relayed := s.Relay.exchange(ctx, network, query)
		if relayed == nil {
			return reply.SetRcode(query, dns.RcodeServerFailure)
		}
		relayed.RecursionAvailable = true // by which a client knows that its gateway resolves
		return relayed
	}
	reply.Answer, reply.Rcode = s.answer(ctx, q)
	if reply.Authoritative, reply.RecursionAvailable = true, relays; len(reply.Answer) == 0 {
		reply.Ns = []dns.RR{startOfAuthority(apex)}
	}
	return reply
}

// zoneOf returns the apex of our zone that holds a lower-case name, or "". Each mesh
// address is a reverse zone of its own, since a prefix need not end at a label.
func (s *Server) zoneOf(name string) string {
	if _, ok := s.Plan.ID(reversed(name)); ok {
		return name
	}
	if dns.IsSubDomain(zone, name) {
		return zone
	}
	return ""
}

// startOfAuthority tells how long a negative answer may be kept (RFC 2308). A name
// may appear at any moment, so that is one second.
func startOfAuthority(apex string) dns.RR {
	const negativeTTL, hour = 1, 3600
	return &dns.SOA{
		Hdr: dns.RR_Header{Name: apex, Rrtype: dns.TypeSOA, Class: dns.ClassINET, Ttl: negativeTTL},
		Ns:  zone, Mbox: "nobody.invalid.", Serial: 1, Refresh: hour, Retry: hour, Expire: hour, Minttl: negativeTTL,
	}
}

func (s *Server) serves(client netip.Addr) bool {
	id, _ := s.Plan.ID(client)
	return id == s.Resolver.Mesh.Self() || client.IsLoopback() || slices.ContainsFunc(s.Clients, func(p netip.Prefix) bool { return p.Contains(client) })
}

func (s *Server) answer(ctx context.Context, q dns.Question) ([]dns.RR, int) {
	name := strings.ToLower(q.Name)
	if q.Qtype == dns.TypeSOA && name == s.zoneOf(name) {
		return []dns.RR{startOfAuthority(q.Name)}, dns.RcodeSuccess
	}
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
