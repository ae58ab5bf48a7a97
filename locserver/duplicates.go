package locserver

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"time"

	"github.com/shar-mesh/shar"
)

const (
	challengeEvery = 2 * time.Second
	maxChallenged  = 16
)

// Challenge asks another life with this station's ID whether it is alive. If it
// is, both get the other in Output.Twins. Most such lives are earlier ones of
// this station, which never answer.
func (s *Server) Challenge(now time.Duration, other shar.Station, at shar.HID) {
	s.now = now
	s.challenge(other, at)
}

func (s *Server) challenge(other shar.Station, at shar.HID) {
	o := &s.origin
	maps.DeleteFunc(o.challenged, func(_ uint32, t time.Duration) bool { return s.now-t >= challengeEvery })
	if _, lately := o.challenged[other.Life]; lately || len(o.challenged) >= maxChallenged {
		return
	}
	if o.challenged == nil {
		o.challenged = map[uint32]time.Duration{}
	}
	o.challenged[other.Life] = s.now
	s.post(Message{Kind: Challenge, To: at, Life: other.Life, Records: s.evidence(other.Life)}, nil, noticeTries, nil)
}

// evidence is a record that names the other's life. No earlier life of that
// station can have made it, since lives are random.
func (s *Server) evidence(life uint32) []Record {
	r := Record{Key: Key(s.cfg.Self.ID), Owner: s.cfg.Self, HID: s.place.HID, Data: binary.BigEndian.AppendUint32(nil, life)}
	if s.cfg.Sign != nil {
		r.Proof = s.cfg.Sign(&r)
	} else if s.cfg.CloneKey != nil {
		r.Proof = s.cloneProof(s.cfg.Self.Life, life)
	}
	return []Record{r}
}

func (s *Server) cloneProof(from, to uint32) []byte {
	mac := hmac.New(sha256.New, s.cfg.CloneKey)
	mac.Write(binary.BigEndian.AppendUint64(nil, uint64(from)<<32|uint64(to)))
	return mac.Sum(nil)[:16]
}

func (s *Server) onChallenge(m *Message) {
	r, self := &m.Records[0], s.cfg.Self
	if r.Owner.ID != self.ID || r.Owner == self || r.Version != 0 ||
		!bytes.Equal(r.Data, binary.BigEndian.AppendUint32(nil, self.Life)) {
		s.out.Refused++
		return
	}
	clone := s.cfg.CloneKey != nil && hmac.Equal(r.Proof, s.cloneProof(r.Owner.Life, self.Life))
	// Unless the evidence is signed, only the answer to a challenge of our own shows that
	// somebody is at that address.
	proved := clone || s.cfg.Verify != nil
	if m.Kind == Challenge {
		if s.reply(m, Message{Kind: Twin, Records: s.evidence(r.Owner.Life)}); !proved {
			s.challenge(r.Owner, m.From)
		}
	} else if p := s.outbox.byToken[m.Token]; p != nil && p.msg.Kind == Challenge && p.msg.Life == r.Owner.Life {
		proved = true
		s.finish(p, m)
	}
	if proved {
		s.out.Twins = append(s.out.Twins, r.Owner)
	}
	if clone {
		s.out.Clones = append(s.out.Clones, r.Owner)
	}
}
