package underlay

import "testing"

var peerForms = map[string]string{
	"192.0.2.7": "192.0.2.7:9", "192.0.2.7:1": "192.0.2.7:1", "2001:db8::7": "[2001:db8::7]:9", "[2001:db8::7]": "[2001:db8::7]:9",
	"[fe80::1%eth0]:1": "[fe80::1%eth0]:1", "node.example": "node.example:9",
	"": "", ":1": "", "a:0": "", "a:65536": "", "a:b": "", "udp://a:1": "", "a,b": "", "fe80::1": "", "0.0.0.0": "", "ff02::1": "",
}

func TestParsePeer(t *testing.T) {
	for text, want := range peerForms {
		if peer, err := ParsePeer(text, 9); (err == nil) != (want != "") || err == nil && peer.String() != want {
			t.Errorf("%q: got %v, %v; want %q", text, peer, err, want)
		}
	}
}

func FuzzParsePeer(f *testing.F) {
	for text := range peerForms {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if peer, err := ParsePeer(text, 9); err == nil && (peer.Host == "" || peer.Port == 0) {
			t.Errorf("%q gave %+v", text, peer)
		}
	})
}
