package topology

import (
	"strings"
	"testing"
)

func FuzzSpeedColumns(f *testing.F) {
	f.Add("rate", "50kbit/s", "delay", "150ms")
	f.Add("Rate (kbit/s)", "1,5E+02", "Latency [s]", "0,15")
	f.Add("bandwidth_ba", "2", "delay_ab_us", "1e3")
	f.Fuzz(func(t *testing.T, heading1, cell1, heading2, cell2 string) {
		g, err := parse("from;to;"+heading1+";"+heading2+"\n1;2;"+cell1+";"+cell2+"\n", 1)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\n\x1b") {
				t.Fatalf("the error is not one plain line: %q", err)
			}
			return
		}
		for _, l := range g.Links {
			if !(min(l.MbpsAB, l.MbpsBA) >= 0 && max(l.MbpsAB, l.MbpsBA) <= 1e6) || min(l.DelayAB, l.DelayBA) < 0 || max(l.DelayAB, l.DelayBA) > maxDelay {
				t.Fatalf("it took the link %+v", l)
			}
		}
	})
}
