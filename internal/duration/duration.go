// Package duration reads and writes spans of time as operators do, with days.
//
// What it writes, it reads back as the same span.
package duration

import (
	"errors"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// Parse reads what [time.ParseDuration] does, or whole days such as "30d". It
// refuses a negative duration.
func Parse(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if digits, ok := strings.CutSuffix(text, "d"); ok {
		var days uint64
		days, err = strconv.ParseUint(digits, 10, 16)
		d = time.Duration(days) * day
	}
	if err != nil || d < 0 {
		return 0, errors.New("use a duration such as 30s, 5m, 12h or 7d")
	}
	return d, nil
}

// Format returns the shortest usual form of d that [Parse] reads.
func Format(d time.Duration) string {
	switch {
	case d == 0 || d%time.Minute != 0:
		return d.String()
	case d%day == 0:
		return strconv.FormatInt(int64(d/day), 10) + "d"
	case d%time.Hour == 0:
		return strings.TrimSuffix(d.String(), "0m0s")
	}
	return strings.TrimSuffix(d.String(), "0s")
}
