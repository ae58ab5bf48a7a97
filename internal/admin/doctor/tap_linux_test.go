package doctor

import (
	"bytes"
	"testing"
)

func FuzzHelloSource(f *testing.F) {
	const udp = "\x14\xe4\x14\xe4\x00\x09\x00\x00\x01"
	f.Add([]byte("\x45\x00\x00\x1d\x00\x00\x00\x00\x01\x11\x00\x00srcedest" + udp))
	f.Add([]byte("\x60\x00\x00\x00\x00\x09\x11\x01the-source-addr.the-destination." + udp))
	f.Add([]byte("\x60"))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if source, ok := helloSource(packet, 5348); ok && (!bytes.Contains(packet, source.AsSlice()) || !bytes.Contains(packet, []byte{0x14, 0xe4})) {
			t.Fatalf("%q is taken for a hello from %v", packet, source)
		}
	})
}
