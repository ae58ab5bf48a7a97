package station

import (
	"errors"
	"time"

	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/locserver"
)

// Mode returns what this station asks of others.
func (s *Station) Mode() secure.Mode { return s.trust.Mode() }

// SetKeys replaces the mesh keys. Links and sessions that were made under a key
// that is gone get new keys without closing, if the other end can.
func (s *Station) SetKeys(now time.Duration, keys [][32]byte) {
	s.now = now
	s.trust.SetKeys(keys)
	s.distrust()
}

func (s *Station) distrust() {
	s.Links.Distrust(s.now)
	s.sessions.Distrust(s.now)
}

// Revoke adds revocations, and passes the new ones to every neighbour. A link
// that opens later gets them all, so they reach nodes that were away.
func (s *Station) Revoke(now time.Duration, revocations ...[]byte) error {
	s.now = now
	known := len(s.trust.Revocations())
	var err error
	for i := 0; i < len(revocations) && err == nil; i++ {
		_, err = s.trust.Revoke(revocations[i])
	}
	if added := s.trust.Revocations()[known:]; len(added) > 0 {
		s.broadcast(s.w.Revocations(added))
		s.distrust()
		s.ls.Forget(s.now, func(r *locserver.Record) bool { return s.trust.ProofRevoked(r.Proof) })
		if s.cfg.OnRevoked != nil {
			s.cfg.OnRevoked()
		}
	}
	return err
}

func (s *Station) onRevocations() error {
	list, err := s.r.Revocations(secure.MaxRevocations)
	if err != nil {
		return err
	}
	if len(s.trust.Revocations()) >= secure.MaxRevocations {
		s.count(tally.LimitRecords, 1)
		return nil
	}
	return s.Revoke(s.now, list...)
}

// Revocations lists all that the station knows, for its owner to store.
func (s *Station) Revocations() [][]byte { return s.trust.Revocations() }

// Revoked reports whether this station's own certificate is revoked.
func (s *Station) Revoked() bool { return s.trust.SelfRevoked() }

func (s *Station) signRecord(r *locserver.Record) []byte { return s.trust.Prove(s.w.Signed(r)) }

func (s *Station) verifyRecord(r *locserver.Record) bool {
	_, err := s.trust.Proven(r.Owner.ID, s.w.Signed(r), r.Proof)
	if errors.Is(err, secure.ErrRevoked) {
		s.count(tally.DropRevoked, 1)
	} else if err != nil {
		s.count(tally.DropUnauthenticated, 1)
	}
	return err == nil
}

// CertifiedName returns the name in the certificate of a record's owner, if the
// mesh has an authority.
func (s *Station) CertifiedName(r *locserver.Record) (string, bool) {
	if s.cfg.Credentials == nil {
		return "", false
	}
	c, err := s.trust.Proven(r.Owner.ID, s.w.Signed(r), r.Proof)
	return c.Name, err == nil
}
