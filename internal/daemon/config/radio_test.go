package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

func TestRadioOptions(t *testing.T) {
	for line, want := range map[string]string{
		"--adhoc a": "[a] [{a ibss 1}]",
		"--adhoc a --adhoc b --interface a --channel 6,36 --radio-mode mesh": "[a b] [{a mesh 6} {b mesh 36}]",
		"--interface a --channel 6":       "name it with --adhoc",
		"--interface a --radio-mode mesh": "name it with --adhoc",
		"--adhoc a --channel 2412":        "no Wi-Fi channel 2412",
		"--adhoc a --channel 1,6":         "one for each card",
		"--adhoc a --adhoc a":             "twice",
		"--adhoc wl*":                     "not the name of one card",
		"--adhoc ../a":                    "not the name of one card",
	} {
		flags := pflag.NewFlagSet("run", pflag.ContinueOnError)
		c := New(flags)
		if err := flags.Parse(strings.Fields(line)); err != nil {
			t.Fatal(err)
		}
		err := c.LoadPartial(flags)
		if got := fmt.Sprint(c.Interfaces, c.Radios, err); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", line, got, want)
		}
	}
}
