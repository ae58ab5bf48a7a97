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
