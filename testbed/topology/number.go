package topology

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// parseNumber accepts a decimal comma and a percent sign.
func parseNumber(s string) (float64, bool) {
	s, percent := strings.CutSuffix(strings.TrimSpace(s), "%")
	v, err := strconv.ParseFloat(strings.Replace(strings.TrimSpace(s), ",", ".", 1), 64)
	if percent {
		v /= 100
	}
	return v, err == nil && !math.IsNaN(v) && !math.IsInf(v, 0)
}

func parseRatio(what, s string) (float64, error) {
	v, ok := parseNumber(s)
	if !ok || v < 0 || v > 1 {
		return 0, fmt.Errorf("%s is %.40q: write a ratio from 0 to 1, or a percentage such as 20%%", what, s)
	}
	return v, nil
}

func parseCost(s string) (float64, error) {
	v, ok := parseNumber(s)
	if !ok || v < 0 {
		return 0, fmt.Errorf("the cost is %.40q: write a positive number such as 1.5", s)
	}
	return v, nil
}
