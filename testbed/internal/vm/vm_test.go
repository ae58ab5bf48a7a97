package vm

import (
	"fmt"
	"slices"
	"testing"
)

func FuzzParseLinks(f *testing.F) {
	for _, seed := range []string{"", "0-1,1-2", "0-1 1-2", "1-1", "0", "0--1", "a-b", "0-999"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		links, err := ParseLinks(text)
		if err != nil {
			return
		}
		written := ""
		for _, l := range links {
			if l[0] == l[1] || min(l[0], l[1]) < 0 {
				t.Fatalf("%q gave the link %v", text, l)
			}
			written += fmt.Sprintf("%d-%d,", l[0], l[1])
		}
		if again, _ := ParseLinks(written); !slices.Equal(again, links) {
			t.Fatalf("%q gave %v, and then %v", text, links, again)
		}
	})
}
