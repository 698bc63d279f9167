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
		{"", "", 300}, {"public, Max-Age=60", "", 60}, {`max-age="60"`, "45", 15}, {"s-maxage=9", "", 300},
		{"max-age=60, no-store", "", 0}, {"no-cache", "", 0}, {"max-age=-1", "x", 300}, {"max-age=99999999999999999999", "", 1<<31 - 1},
	} {
		expect.Equal(t, c.control, freshness(http.Header{"Cache-Control": {c.control}, "Age": {c.age}}), c.seconds*time.Second)
	}
}
