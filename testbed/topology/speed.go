package topology

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/shar-mesh/shar/internal/text/bitrate"
)

const maxDelay = time.Minute

// A heading of a rate or a delay, reduced to its letters, may end in a unit.
var (
	rateHeading  = pattern(`^(?:rate|bitrate|bandwidth)(ab|ba)?(?:in)?(?:([kmg]?)(?:bits?|bps|bs))?$`)
	inBytes      = pattern(`B(?:/s|ps)\W*$`)
	delayHeading = pattern(`^(?:delay|latency)(ab|ba)?(?:in)?(s|ms|us|µs)?$`)
)

// speedColumn returns a column such as "rate", "rate_ab kbit" or "delay ms", or "".
func speedColumn(written string) string {
	if strings.EqualFold(strings.TrimSpace(written), "delays") { // a plural, and no unit
		return "delay"
	}
	column, heading := "delay", plainHeading(written)
	m := delayHeading().FindStringSubmatch(heading)
	if m == nil {
		if column, m = "rate", rateHeading().FindStringSubmatch(heading); m == nil {
			return ""
		}
		if inBytes().MatchString(written) {
			m[2] += "B" // which bitrate.Parse refuses
		} else if strings.HasSuffix(heading, "s") || strings.HasSuffix(heading, "bit") {
			m[2] += "bit"
		}
	}
	if m[1] != "" {
		column += "_" + m[1]
	}
	return strings.TrimSpace(column + " " + m[2])
}

func isSpeed(column string) bool {
	return strings.HasPrefix(column, "rate") || strings.HasPrefix(column, "delay")
}

var grouped = pattern(`^[1-9][0-9]{0,2}([.,])[0-9]{3}(?:$|[^0-9])`)

// checkGrouping refuses 1,200, and also 1.200 between semicolons, which is how
// spreadsheets with a decimal comma write 1200.
func checkGrouping(cell string, delimiter rune) error {
	if m := grouped().FindStringSubmatch(cell); m != nil && (m[1] == "," || delimiter == ';') {
		return fmt.Errorf("the %q in %.40q may mark thousands or decimals: leave it out, or write fewer or more decimals", m[1], cell)
	}
	return nil
}

// setSpeed stores a rate or a delay. The unit is the heading's, for a bare number.
func (l *Link) setSpeed(column, unit, cell string) error {
	if v, bare := parseNumber(cell); bare && !strings.HasSuffix(cell, "%") {
		if strings.ContainsAny(cell, "eE") {
			cell = strconv.FormatFloat(v, 'f', -1, 64)
		}
		cell += unit
	}
	if strings.HasPrefix(column, "rate") {
		mbps, err := bitrate.Parse(cell)
		setBoth(column, &l.MbpsAB, &l.MbpsBA, mbps)
		return err
	}
	plain := strings.Replace(strings.Join(strings.Fields(strings.ToLower(cell)), ""), ",", ".", 1)
	d, err := time.ParseDuration(plain)
	if err != nil || d < 0 || d > maxDelay {
		return fmt.Errorf("the delay is %.40q: write a time with its unit, such as 150ms, of at most %.0fs", cell, maxDelay.Seconds())
	}
	setBoth(column, &l.DelayAB, &l.DelayBA, d)
	return nil
}
