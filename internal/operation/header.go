package operation

import (
	"net/url"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/key"
)

// Headers are what a caller adds to the header that a key writes.
type Headers struct {
	Protected, Unprotected []byte // JSON objects; nil for none
	// Embed names the parameters to take from the key: jwk, x5c, x5t, x5t#S256.
	Embed []string
	// OmitID leaves "kid" out, which an embedded key then stands in for.
	OmitID bool

	ofToken bool // in place of all that: only the "typ" of the key's tokens
}

// decided lists the parameters that the key or a request option sets.
var decided = append([]string{"alg", "kid", "enc", "mac", "zip", "b64", "epk", "iv", "tag", "p2s", "p2c"}, key.Embeddable...)

// callerHeader parses and checks the caller's parameters.
func (p *Performer) callerHeader(given Headers) (h jose.Header, err error) {
	if h.Protected, err = p.limits.ParseHeader("protected header", given.Protected); err != nil {
		return h, err
	}
	if h.Unprotected, err = p.limits.ParseHeader("unprotected header", given.Unprotected); err != nil {
		return h, err
	}
	for _, part := range [...]jose.Object{h.Protected, h.Unprotected} {
		for _, m := range part {
			if err := checkParameter(part, m.Name); err != nil {
				return h, err
			}
		}
	}
	return h, nil
}

func checkParameter(part jose.Object, name string) error {
	switch {
	case slices.Contains(key.Embeddable, name):
		return fault.NotAllowed.Errorf("the header parameter %q comes from the key: ask for it with embed", name)
	case slices.Contains(decided, name):
		return fault.NotAllowed.Errorf("the header parameter %q is decided by the key or by a request option, not by the caller", name)
	case name == "typ" || name == "cty":
		_, err := part.Raw(name)
		return err
	case name == "apu" || name == "apv":
		_, err := part.Decode(name)
		return err
	case name == "jku" || name == "x5u" || name == "curi":
		text, _ := part.Text(name)
		if u, err := url.Parse(text); err != nil || u.Scheme != "https" || u.Host == "" {
			return fault.Malformed.Errorf("%q must be an https URL", name)
		}
	}
	return nil
}

// header returns the protected header that v writes, with its encoding if that
// is at hand.
func (p *Performer) header(k *key.Key, v *key.Version, asked Headers, added jose.Object) (jose.Object, []byte, error) {
	if asked.ofToken {
		typed := k.TokenHeader(v)
		return typed.Members, typed.Segment, p.checkSize(jose.DecodedLen(typed.Segment))
	}
	plain := k.PlainHeader(v)
	if len(asked.Embed) == 0 && len(added) == 0 && !asked.OmitID {
		return plain.Members, plain.Segment, nil
	}
	o := plain.Members
	if asked.OmitID {
		// A thumbprint of a certificate would not do: the certificate can be renewed.
		if !slices.Contains(asked.Embed, "jwk") && !slices.Contains(asked.Embed, "x5c") {
			return nil, nil, fault.NotAllowed.Errorf(`"kid" can be left out only if "jwk" or "x5c" is embedded, which needs a key pair: after rotations, nothing else would find the version`)
		}
		o = o.Without("kid")
	}
	for _, name := range asked.Embed {
		value, err := k.Embedded(v, name)
		if err != nil {
			return nil, nil, err
		}
		o = o.With(name, value)
	}
	o = append(slices.Clip(o), added...)
	return o, nil, p.checkWritten(o)
}

// checkWritten refuses a header that Signet would refuse to read.
func (p *Performer) checkWritten(o jose.Object) error { return p.checkSize(len(o.JSON())) }

func (p *Performer) checkSize(header int) error {
	const keyManagement = 320 // the most that "epk" or its like adds later
	return p.limits.CheckHeader(header + keyManagement)
}
