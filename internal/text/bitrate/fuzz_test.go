package bitrate

import (
	"math"
	"strings"
	"testing"
)

func FuzzParse(f *testing.F) {
	for _, text := range []string{"24", "50kbit/s", "1,5 Mbps", "1e3G", "100bit/s", "2MB/s", "1,000k"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		mbps, err := Parse(text)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\n\x1b") {
				t.Errorf("the error is not one plain line: %q", err)
			}
			return
		}
		if again, err := Parse(Format(mbps)); err != nil || !(math.Abs(again-mbps) <= mbps/1e5) {
			t.Errorf("%v is written as %s, and read back as %v, %v", mbps, Format(mbps), again, err)
		}
	})
}
