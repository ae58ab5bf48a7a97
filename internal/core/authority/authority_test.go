package authority

import (
	"bytes"
	"crypto/ed25519"
	"testing"
)

// FuzzVerify shows that only the bytes that were signed are accepted.
func FuzzVerify(f *testing.F) {
	private := ed25519.NewKeyFromSeed(make([]byte, 32))
	public, want := Key(private[32:]), Certificate{ID: 42, Name: "alice", SigningKey: Key{1}, ExchangeKey: Key{2}}
	certificate, err := want.Sign(private)
	if err != nil {
		f.Fatal(err)
	}
	revocation := Revoke(private, want.SigningKey)
	for _, b := range [][]byte{certificate, revocation} {
		f.Add(b)
		f.Add(b[:len(b)-1])
		f.Add(bytes.Replace(b, []byte{0, 0}, []byte{0, 1}, 1))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if got, err := Verify(public, b); (err == nil && got == want) != bytes.Equal(b, certificate) || (err == nil && got != want) {
			t.Errorf("the certificate %x gave %+v, %v", b, got, err)
		}
		if key, err := VerifyRevocation(public, b); (err == nil) != bytes.Equal(b, revocation) || (err == nil && key != want.SigningKey) {
			t.Errorf("the revocation %x gave %x, %v", b, key, err)
		}
	})
}

func TestWhatIsSignedHoldsOnlyUnchangedAndForItsAuthority(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	claim := Certificate{ID: 7, Name: "alice", SigningKey: Key{1}, ExchangeKey: Key{2}}
	certificate, err := claim.Sign(key)
	if got, _ := Verify(Key(key[32:]), certificate); err != nil || got != claim {
		t.Fatalf("got %+v, %v", got, err)
	}
	holds := func(by Key, signed []byte) bool {
		_, asCertificate := Verify(by, signed)
		_, asRevocation := VerifyRevocation(by, signed)
		return asCertificate == nil || asRevocation == nil
	}
	for _, signed := range [][]byte{certificate, Revoke(key, claim.SigningKey)} {
		if !holds(Key(key[32:]), signed) || holds(Key{9}, signed) {
			t.Error("it is to hold for its own authority alone")
		}
		for i := range signed {
			signed[i] ^= 1
			if holds(Key(key[32:]), signed) {
				t.Errorf("it holds with byte %d changed", i)
			}
			signed[i] ^= 1
		}
	}
}
