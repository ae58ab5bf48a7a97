package secure

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ed25519"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/authority"
)

var random = rand.NewChaCha8([32]byte{})

func signingKey(n byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{n}, 32))
}

var theAuthority = signingKey(100)

func keyed(keys ...byte) *Trust {
	var secrets [][32]byte
	for _, k := range keys {
		secrets = append(secrets, [32]byte{k})
	}
	return New("shar", 16, secrets, nil, random)
}

// certified is a station of theAuthority's mesh, whose certificate is by any signer.
func certified(t *testing.T, id shar.ID, signer ed25519.PrivateKey) *Trust {
	t.Helper()
	exchange, err := ecdh.X25519().NewPrivateKey(bytes.Repeat([]byte{byte(id)}, 32))
	if err != nil {
		t.Fatal(err)
	}
	c := &Credentials{Authority: authority.Key(theAuthority[32:]), SigningKey: signingKey(byte(id)), ExchangeKey: exchange}
	claim := authority.Certificate{ID: id, Name: "signed", SigningKey: authority.Key(c.SigningKey[32:]), ExchangeKey: authority.Key(exchange.PublicKey().Bytes())}
	if c.Certificate, err = claim.Sign(signer); err != nil {
		t.Fatal(err)
	}
	return New("shar", 16, nil, c, random)
}

// shake runs a handshake from a, taken for station 1, to b, taken for station 2.
func shake(a, b *Trust) (ours, theirs Keys, err error) {
	h, first, err := a.Initiate(nil, 2, []byte("test"), nil)
	if err != nil {
		return ours, theirs, err
	}
	responder, _, err := b.Accept(1, []byte("test"), first)
	if err != nil {
		return ours, theirs, err
	}
	theirs, second, err := responder.Respond(nil)
	if err == nil {
		ours, _, err = h.Finish(second)
	}
	return ours, theirs, err
}

func TestWhoCanShakeHands(t *testing.T) {
	member := func(id shar.ID) *Trust { return certified(t, id, theAuthority) }
	thief, revoker := member(3), member(2)
	thief.creds.Certificate = member(1).creds.Certificate
	if _, err := revoker.Revoke(authority.Revoke(theAuthority, authority.Key(signingKey(1)[32:]))); err != nil {
		t.Fatal(err)
	}
	const notOurs = "not for this mesh"
	for _, c := range []struct {
		name    string
		a, b    *Trust
		refusal string
	}{
		{"open", keyed(), keyed(), ""},
		{"one key", keyed(1), keyed(1), ""},
		{"a key that is still listed", keyed(1), keyed(2, 1), ""},
		{"certified", member(1), member(2), ""},
		{"another key", keyed(1), keyed(2), notOurs},
		{"no key", keyed(), keyed(1), notOurs},
		{"another mesh", keyed(), New("other", 16, nil, nil, random), notOurs},
		{"another fanout", keyed(), New("shar", 8, nil, nil, random), notOurs},
		{"another signer", certified(t, 1, signingKey(101)), member(2), "not signed"},
		{"another's ID", member(3), member(2), "for node 3"},
		{"another answers", member(1), member(3), "for node 3"},
		{"a copied certificate", thief, member(2), "another key"},
		{"revoked", member(1), revoker, "revoked"},
	} {
		ours, theirs, err := shake(c.a, c.b)
		if c.refusal != "" || err != nil {
			if err == nil || c.refusal == "" || !strings.Contains(err.Error(), c.refusal) {
				t.Errorf("%s: got %v, want %q", c.name, err, c.refusal)
			}
			continue
		}
		nonce := make([]byte, 12)
		sealed := ours.Send.Seal(nil, nonce, []byte("hello"), nil)
		if _, err := theirs.Receive.Open(nil, nonce, sealed, nil); err != nil || ours.Binding != theirs.Binding {
			t.Errorf("%s: the two ends have different keys", c.name)
		}
		if _, err := ours.Receive.Open(nil, nonce, sealed, nil); err == nil {
			t.Errorf("%s: a datagram can be reflected to its sender", c.name)
		}
	}
}

func TestAForgedAnswerDoesNotSpendTheHandshake(t *testing.T) {
	h, first, _ := keyed(1).Initiate(nil, 2, nil, nil)
	responder, _, _ := keyed(1).Accept(1, nil, first)
	_, second, _ := responder.Respond([]byte("true"))
	for i := range second {
		forged := bytes.Clone(second)
		forged[i] ^= 1
		if _, _, err := h.Finish(forged); !errors.Is(err, ErrNotOurs) {
			t.Fatalf("with byte %d changed: %v", i, err)
		}
	}
	if _, payload, err := h.Finish(second); err != nil || string(payload) != "true" {
		t.Errorf("the true answer gave %q, %v", payload, err)
	}
}

func TestAKeyThatIsTakenOffTheListStopsServing(t *testing.T) {
	trust, hello := keyed(1), keyed(1).TagHello([]byte("hello"), 16)
	key := trust.CheckHello(hello[:5], hello[5:])
	if key == nil || trust.CheckHello([]byte("jello"), hello[5:]) != nil {
		t.Fatal("a hello's tag is to cover it")
	}
	if trust.SetKeys([][32]byte{{2}, {1}}); !trust.Accepts(key) {
		t.Error("a key that moved down the list was dropped")
	}
	if trust.SetKeys([][32]byte{{2}}); trust.Accepts(key) || trust.CheckHello(hello[:5], hello[5:]) != nil {
		t.Error("a key that is not listed still serves")
	}
}

func TestARecordIsProvenOnlyForItsOwnerAndUntilRevoked(t *testing.T) {
	home, proof := certified(t, 2, theAuthority), certified(t, 1, theAuthority).Prove([]byte("here"))
	proven := func(owner shar.ID, record string) bool {
		_, err := home.Proven(owner, []byte(record), proof)
		return err == nil
	}
	if !proven(1, "here") || proven(1, "there") || proven(3, "here") {
		t.Error("a proof is to hold for one owner and one record")
	}
	owner := authority.Key(signingKey(1)[32:])
	if _, err := home.Revoke(authority.Revoke(signingKey(101), owner)); err == nil || !proven(1, "here") {
		t.Error("a stranger's revocation was taken")
	}
	if isNew, _ := home.Revoke(authority.Revoke(theAuthority, owner)); !isNew || proven(1, "here") || !home.ProofRevoked(proof) {
		t.Error("the proof outlived its certificate")
	}
}
