// Package jwt implements the claims of JSON Web Tokens (RFC 7519), with the
// practices of RFC 8725.
//
// [Profile.Complete] prepares claims for signing, and [Verify] reads them from a
// token whose signature holds. Neither rewrites a value.
package jwt

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
)

// registered lists the claims of RFC 7519 §4.1.
var registered = []string{"iss", "sub", "aud", "exp", "nbf", "iat", "jti"}

// Mimics reports whether name differs from a registered claim's only in case.
// Many JSON decoders, Go's among them, would read "Exp" as "exp".
func Mimics(name string) bool {
	return containsFold(registered, name) && !slices.Contains(registered, name)
}

// Claims are a JWT Claims Set, with its registered claims read out.
type Claims struct {
	jose.Object
	Issuer, Subject, ID          string
	Audience                     []string
	Expires, NotBefore, IssuedAt time.Time // zero if absent
}

// parseClaims refuses a registered claim of the wrong type. To take it for
// absent would turn its check off.
func parseClaims(text []byte, depth int) (c Claims, err error) {
	if c.Object, err = jose.ParseObject("claim set", text, depth); err != nil {
		return c, err
	}
	for _, m := range c.Object {
		switch m.Name {
		case "iss":
			c.Issuer, err = c.Text(m.Name)
		case "sub":
			c.Subject, err = c.Text(m.Name)
		case "jti":
			c.ID, err = c.Text(m.Name)
		case "aud":
			c.Audience, err = audience(c.Object)
		case "exp":
			c.Expires, err = date(m)
		case "nbf":
			c.NotBefore, err = date(m)
		case "iat":
			c.IssuedAt, err = date(m)
		}
		if err != nil {
			return c, err
		}
	}
	return c, nil
}

func audience(o jose.Object) ([]string, error) {
	if one, err := o.Text("aud"); err == nil {
		return []string{one}, nil
	}
	several, err := o.Strings("aud")
	if fault.ReasonOf(err) == fault.Malformed {
		err = fault.Malformed.Errorf(`"aud" must be a string or an array of strings`)
	}
	return several, err
}

// endOfTime is the last second that RFC 3339 and protobuf can write.
var endOfTime = time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)

// date reads a NumericDate, which may have a fraction. It is clamped to just after
// endOfTime, so that no number overflows or lands on the zero time, which means absent.
func date(m jose.Member) (time.Time, error) {
	if m.Value.Kind() != '0' {
		return time.Time{}, fault.Malformed.Errorf("%q must be a number of seconds since 1970", m.Name)
	}
	n, _ := strconv.ParseFloat(string(m.Value), 64) // Out of range gives an infinity.
	seconds, fraction := math.Modf(min(max(n, 0), float64(endOfTime.Unix()+1)))
	return time.Unix(int64(seconds), int64(fraction*1e9)).UTC(), nil
}
