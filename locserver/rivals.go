package locserver

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
)

// Without an authority, any member can write a record in another's name. A home cannot
// refuse it, but it can see that the record does not follow from the one that it holds, and
// tell that one's owner, which outbids it. For that, a record's Proof is a link of a hash
// chain: the next version's hashes to it, and only the owner can work that out beforehand.
const (
	chainLength, linkSize = 64, 8
	// A record from lastVersions on cannot be outbid, so it yields to any rival.
	lastVersions = 1 << 62
)

func hashLink(link []byte, times uint64) []byte {
	for range times {
		sum := sha256.Sum256(link)
		link = sum[:linkSize]
	}
	return link
}

func (s *Server) chainLink(r *Record) []byte {
	seed := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(bytes.Clone(s.cfg.Secret), uint64(r.Key)), r.Version/chainLength)
	return hashLink(seed, chainLength-r.Version%chainLength)
}

// rivals reports whether two records of one key and ID may have different authors.
func (s *Server) rivals(a, b *Record) bool {
	if a.Version > b.Version {
		a, b = b, a
	}
	switch {
	case a.Owner != b.Owner:
		return true
	case s.cfg.Verify != nil:
		return false
	case a.Version == b.Version:
		return !a.HID.Equal(b.HID) || !bytes.Equal(a.Data, b.Data) || !bytes.Equal(a.Proof, b.Proof)
	case len(a.Proof) == 0 && len(b.Proof) == 0: // Version 1 of the wire has no chain.
		return b.Version >= lastVersions
	}
	return b.Version-a.Version >= chainLength || !bytes.Equal(hashLink(b.Proof, b.Version-a.Version), a.Proof)
}
