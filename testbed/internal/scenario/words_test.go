package scenario

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

// FuzzWords starts from every word of the language, which the sample scripts need not use.
func FuzzWords(f *testing.F) {
	for _, verb := range slices.Concat(slices.Sorted(maps.Keys(settings)), slices.Sorted(maps.Keys(actions))) {
		for _, rest := range []string{"", "6M", "150ms", "2", "1 2s", "1 2 50kbit/s 150ms", "ready < 5s", "airtime < 10%", "touched-beyond 1 < 3"} {
			f.Add(verb, rest)
		}
	}
	f.Fuzz(func(t *testing.T, verb, rest string) {
		s, err := Parse("topology line:3\n" + verb + " " + rest)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\n\x1b") {
				t.Fatalf("the error is not one plain line: %q", err)
			}
		} else if !(s.Mbps >= 0 && s.Mbps <= 1e6) || s.Delay < 0 || s.CPU < 0 || s.Cores < 0 {
			t.Fatalf("it took %+v", s)
		}
	})
}
