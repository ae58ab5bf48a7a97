package wifi

import (
	"bytes"
	"testing"
)

func FuzzElement(f *testing.F) {
	for _, seed := range []string{"", "\x00\x04shar", "\x01\x01x\x72\x02ab", "\x00\xffshort"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, beacon []byte) {
		for _, id := range []byte{elementSSID, elementMeshID} {
			if name := element(beacon, id); len(name) > maxCellName || !bytes.Contains(beacon, []byte(name)) {
				t.Fatalf("%q gave the name %q", beacon, name)
			}
		}
	})
}
