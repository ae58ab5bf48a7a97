package locserver

import (
	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/dataforward"
)

// Key is what records are found by. The key of a station's location is its ID.
// Keys above the IDs are shared: any station may publish under them.
type Key uint64

// shared reports whether many stations may have a record under the key.
func (k Key) shared() bool { return k>>32 != 0 }

// Record is what one station says under one key.
type Record struct {
	Key     Key
	Owner   shar.Station
	Version uint64
	HID     shar.HID
	// Data is what the owner publishes under a shared key. A record without it
	// is never in an answer, but its owner is told when the others change.
	Data  []byte
	Proof []byte // the owner's signature, in a mesh with an authority
}

func (r *Record) version() Version { return Version{r.Owner.Life, r.Version} }

// Site names one copy of a record: the cluster in which its home is chosen,
// and which of that cluster's copies it is. A site in the top cluster has the
// zero Cluster, whatever the top level is at the time.
type Site struct {
	Cluster shar.Cluster
	Copy    int
}

func (s Site) top() bool { return s.Cluster.Head == 0 }

// covers reports whether a station with this HID keeps a copy at the site.
func (s Site) covers(hid shar.HID) bool { return s.top() || hid.Cluster(s.Cluster.Level) == s.Cluster }

// Kind is the type of a message.
type Kind uint8

// The kinds of message, with the fields that each uses besides the addresses.
const (
	Register   Kind = iota + 1 // Site, Records[0]; from the owner, or handed over
	Deregister                 // Site, Records[0]: the owner has left the site's cluster
	Mirror                     // Site, Records[0]; from a home to its runner-up
	Ack                        // Records[0], if the home holds another life's instead
	Conflict                   // Records[0]: another life has used the receiver's ID
	Rehomed                    // Site, Key: the sender is now that copy's home, and has that Version
	Query                      // Site, Key, and the Version that failed
	Answer                     // Site, Records; none means not found
	Changed                    // Key: another record under a shared key has changed
	Survivor                   // Lost[0], Count: the sender, one of Count in that subcluster, is in reach
	Lost                       // Lost: homes in these subclusters are out of reach
	Challenge                  // Records[0]: is another life with this ID alive?
	Twin                       // Records[0]: it is
)

// Version names a record among those of one key and ID.
type Version struct {
	Life    uint32
	Version uint64
}

// Subcluster is entry Level of some HIDs.
type Subcluster struct {
	Level int
	ID    shar.ID
}

// Message is a message of LS. All but Lost are forwarded by DF toward To.
type Message struct {
	Kind Kind
	// To is filled from the top down on the way to a home: its first Open
	// entries are 0, until a member of the cluster above chooses them.
	To   shar.HID
	Open int
	Life uint32 // of the station at To; 0 for any
	// Copy is what remains of Site.Copy, as copies part on the way down.
	Copy  int
	Guard dataforward.Guard

	From     shar.HID
	FromLife uint32
	Token    uint32 // ties an Ack or Answer to its request

	Site    Site
	Key     Key
	Version Version
	Records []Record
	Lost    []Subcluster
	Count   int
}

// wellFormed checks all that the handlers rely on.
func (m *Message) wellFormed() bool {
	for _, r := range m.Records {
		if !validHID(r.HID) || r.HID[0] != r.Owner.ID || len(r.Data) > MaxData ||
			(!r.Key.shared() && r.Key != Key(r.Owner.ID)) {
			return false
		}
	}
	if !validHID(m.From) || m.Open < 0 || m.Open > len(m.To) || len(m.To) > shar.MaxRank+1 || m.Copy < 0 ||
		m.Site.Copy < 0 || m.Site.Copy >= topCopies || m.Site.Cluster.Level < 0 || m.Site.Cluster.Level >= shar.MaxRank ||
		(m.Site.top() && m.Site.Cluster.Level != 0) || (!m.Site.top() && m.Site.Copy != 0) {
		return false
	}
	switch m.Kind {
	case Register, Deregister, Mirror:
		return len(m.To) > 0 && len(m.Records) == 1 && m.Records[0].Key == m.Key && m.Records[0].Version != 0
	case Conflict, Challenge, Twin:
		return len(m.To) > 0 && len(m.Records) == 1
	case Survivor:
		return len(m.To) > 0 && len(m.Lost) == 1 && m.Lost[0].Level >= 0 && m.Lost[0].Level < shar.MaxRank
	}
	return len(m.To) > 0 || m.Kind == Lost
}

func validHID(hid shar.HID) bool { return len(hid) > 0 && len(hid) <= shar.MaxRank+1 && hid[0] != 0 }
