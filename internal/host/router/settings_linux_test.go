package router

import "testing"

func TestARemedyNamesASysctlThatExistsBeforeTheDaemon(t *testing.T) {
	for s, want := range map[setting]string{
		ipv4Forwarding("shar0"):               "net.ipv4.ip_forward=1",
		ipv6Forwarding:                        "net.ipv6.conf.all.forwarding=1",
		acceptRA("eth0.7"):                    "net.ipv6.conf.eth0/7.accept_ra=2",
		ipv4Setting("eth0", "src_valid_mark"): "net.ipv4.conf.eth0.src_valid_mark=1",
	} {
		if got := s.byHand(); got != want {
			t.Errorf("%s: got %s, want %s", s, got, want)
		}
	}
}
