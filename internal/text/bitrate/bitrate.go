// Package bitrate reads and writes bit rates, which are held in Mbit/s.
package bitrate

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// The least and the most that is taken for a rate, in Mbit/s.
const least, most = 0.0001, 1e6

var (
	form      = regexp.MustCompile(`(?i)^([0-9]*[.,]?[0-9]+(?:e[-+]?[0-9]+)?)[ \x{a0}]*([kmg]?)(bits?|bits?/s|bps|b/s|b)?$`)
	thousands = regexp.MustCompile(`^[1-9][0-9]{0,2},[0-9]{3}$`)
)

// Parse reads a rate such as 50kbit/s, 6M or "1,5 Mbps". A bare number is Mbit/s.
func Parse(text string) (mbps float64, err error) {
	m := form.FindStringSubmatch(strings.TrimSpace(text))
	if m == nil {
		return 0, fmt.Errorf("%.40q is not a rate: write one such as 50kbit/s or 6M; a bare number is Mbit/s", text)
	}
	number, prefix, unit := m[1], strings.ToLower(m[2]), m[3]
	if unit == "B" || unit == "B/s" || unit == "Bps" {
		return 0, fmt.Errorf("%.40q is in bytes: give the rate in bits, as in 50kbit/s", text)
	}
	if thousands.MatchString(number) {
		return 0, fmt.Errorf("the comma in %.40q may mark thousands or decimals: leave it out, or write a point", text)
	}
	mbps, _ = strconv.ParseFloat(strings.Replace(number, ",", ".", 1), 64) // too large is +Inf
	switch {
	case prefix == "k":
		mbps /= 1e3
	case prefix == "g":
		mbps *= 1e3
	case prefix == "" && unit != "":
		mbps /= 1e6
	}
	if mbps < least || mbps > most {
		return 0, fmt.Errorf("the rate %.40q is out of range: give %s to %s; a bare number is Mbit/s", text, Format(least), Format(most))
	}
	return mbps, nil
}

// Format writes a rate as Parse reads it.
func Format(mbps float64) string {
	switch {
	case mbps >= 1e3:
		return fmt.Sprintf("%.6gGbit/s", mbps/1e3)
	case mbps >= 1:
		return fmt.Sprintf("%.6gMbit/s", mbps)
	}
	return fmt.Sprintf("%.6gkbit/s", mbps*1e3)
}

// Flag is a rate as a flag's value: flags.Var((*bitrate.Flag)(&mbps), "rate", ...).
type Flag float64

// Set parses the flag's argument.
func (f *Flag) Set(text string) error {
	mbps, err := Parse(text)
	*f = Flag(mbps)
	return err
}

// String is empty while no rate is set.
func (f *Flag) String() string {
	if *f == 0 {
		return ""
	}
	return Format(float64(*f))
}

// Type names the argument in help.
func (*Flag) Type() string { return "rate" }
