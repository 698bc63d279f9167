package trust

import (
	"net/http"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestFreshness(t *testing.T) {
	for _, c := range []struct {
		control, age string
		seconds      time.Duration
	}{
		{"", "", 300}, {"public, Max-Age=60", "", 60}, {`max-age="600"`, "45", 555}, {"s-maxage=9", "", 300},
		{"max-age=600, no-store", "", 60}, {"no-cache", "", 60}, {"max-age=0", "", 60}, {"max-age=600", "599", 60}, {"max-age=5", "9", 5},
		{"max-age=-1", "x", 300}, {"max-age=99999999999999999999", "", 1<<31 - 1},
	} {
		expect.Equal(t, c.control, freshness(http.Header{"Cache-Control": {c.control}, "Age": {c.age}}, defaultAge), c.seconds*time.Second)
	}
}

func TestRetryAfter(t *testing.T) {
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	for text, wait := range map[string]time.Duration{
		"": 0, "soon": 0, "-5": 0, "120": 2 * time.Minute, "Tue, 01 Jan 2030 00:03:00 GMT": 3 * time.Minute, "99999999999": longestRetryAfter,
	} {
		expect.Equal(t, text, retryAfter(http.Header{"Retry-After": {text}}, now).Sub(now), wait)
	}
}
