package bitrate

import (
	"strings"
	"testing"
)

func TestRatesAreReadOrRefusedWithTheCause(t *testing.T) {
	for text, want := range map[string]float64{
		"24": 24, "6M": 6, "50kbit/s": 0.05, " 1,5 Mbps": 1.5, "0,125": 0.125, "1G": 1000, "9600bit/s": 0.0096, "2 MBit": 2, ".5": 0.5,
	} {
		got, err := Parse(text)
		if again, _ := Parse(Format(got)); err != nil || got != want || Format(again) != Format(got) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"": "not a rate", "fast": "not a rate", "-1": "not a rate", "NaN": "not a rate", "5ms": "not a rate",
		"2MB/s": "in bytes", "1,000k": "thousands", "0": "out of range", "54000000": "out of range", "1e999": "out of range",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}
