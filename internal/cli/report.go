package cli

import (
	"cmp"
	"encoding/json"
	"slices"
	"unicode/utf8"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/draft"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/jose/kmjws"
	"github.com/signet-kms/signet/internal/transit"
)

// A report is what an object claims about itself.
type report struct {
	Kind     string `json:"kind"`
	Verified bool   `json:"verified"` // always false, lest a script assume otherwise

	Headers    []reportedHeader `json:"headers,omitempty"` // one for each signature or recipient
	Detached   bool             `json:"detached,omitempty"`
	Payload    string           `json:"payload,omitempty"`
	Binary     []byte           `json:"payload_base64,omitempty"` // the payload, if it is not text
	AAD        []byte           `json:"aad_base64,omitempty"`
	Ciphertext *int             `json:"ciphertext_bytes,omitempty"`
	Keys       []reportedKey    `json:"keys,omitempty"`
}

// A reportedHeader is that of one signature or recipient.
type reportedHeader struct {
	Protected   json.RawMessage `json:"protected,omitempty"`
	Unprotected json.RawMessage `json:"unprotected,omitempty"`
}

// A reportedKey describes a JWK without showing its material.
type reportedKey struct {
	Type       string   `json:"type,omitempty"`
	Bits       int      `json:"bits,omitempty"`
	Private    bool     `json:"private"`
	ID         string   `json:"kid,omitempty"`
	Algorithm  string   `json:"alg,omitempty"`
	Use        string   `json:"use,omitempty"`
	Thumbprint string   `json:"thumbprint,omitempty"`
	Subject    string   `json:"certificate,omitempty"`
	Problem    string   `json:"problem,omitempty"`
	Ignored    []string `json:"ignored,omitempty"`
}

// inspect reads any JOSE object that Signet knows.
func inspect(data []byte) (*report, error) {
	limits := jose.DefaultLimits()
	limits.Payload = max(limits.Payload, len(data))
	kind, err := jose.Identify(data, limits)
	if err != nil {
		return nil, err
	}
	r, parser := &report{Kind: string(kind)}, jws.Parser{Limits: limits, Padded: true, Inspect: true}
	switch kind {
	case jose.JWS:
		err = r.signed(parser.Parse(data))
	case jose.JWS10JSON:
		err = r.signed(draft.ParseJWS10JSON(parser, data))
	case jose.JWS10Multi:
		err = r.signed(draft.ParseJWS10Multi(parser, data))
	case jose.KMJWS:
		err = r.keyManaged(kmjws.Parse(parser, data))
	case jose.JWE:
		err = r.encrypted(jwe.Parse(data, limits))
	case jose.JWE04:
		err = r.encrypted04(draft.ParseJWE04(data, limits))
	case jose.JWK, jose.JWKSet:
		err = r.keys(kind, data, limits)
	default:
		err = fault.Malformed.Errorf("this is not a JWS, JWE, KMJWS, JWK or JWK Set")
		if transit.IsCiphertext(data) {
			err = fault.Malformed.Errorf("this is a ciphertext of Vault's Transit, which says nothing but its version; decrypt and rewrap take it")
		}
	}
	return r, err
}

func (r *report) header(h jose.Header) {
	text := func(part jose.Object) json.RawMessage {
		if len(part) == 0 {
			return nil
		}
		return json.RawMessage(part.JSON())
	}
	r.Headers = append(r.Headers, reportedHeader{text(h.Protected), text(h.Unprotected)})
}

func (r *report) signed(m *jws.Message, err error) error {
	if err != nil {
		return err
	}
	for _, s := range m.Signatures {
		r.header(s.Header)
	}
	if !slices.ContainsFunc(m.Signatures, func(s jws.Signature) bool { alg, _ := s.Text("alg"); return alg != "none" }) {
		r.Kind = "unsecured " + r.Kind
	}
	r.Detached = m.Detached()
	if utf8.Valid(m.Unverified()) {
		r.Payload = string(m.Unverified())
	} else {
		r.Binary = m.Unverified()
	}
	return nil
}

func (r *report) keyManaged(m *kmjws.Message, err error) error {
	if err != nil {
		return err
	}
	return r.signed(m.Message, nil)
}

func (r *report) encrypted(m *jwe.Message, err error) error {
	if err != nil {
		return err
	}
	for _, recipient := range m.Recipients {
		r.header(m.HeaderOf(recipient))
	}
	r.AAD, r.Ciphertext = m.AAD, new(m.Size())
	return nil
}

func (r *report) encrypted04(m *draft.JWE04, err error) error {
	if err != nil {
		return err
	}
	r.header(jose.Header{Protected: m.Header})
	r.Ciphertext = new(m.Size())
	return nil
}

func (r *report) keys(kind jose.Kind, data []byte, limits jose.Limits) error {
	o, err := jose.ParseObject(string(kind), data, limits.Depth)
	if err != nil {
		return err
	}
	entries := make([]jwk.Entry, 1)
	if kind == jose.JWK {
		entries[0].Key, entries[0].Err = jwk.Parse(o)
	} else if entries, err = jwk.ParseSet(o, limits.Depth); err != nil {
		return err
	}
	for _, e := range entries {
		r.Keys = append(r.Keys, reportKey(e))
	}
	return nil
}

func reportKey(e jwk.Entry) reportedKey {
	if e.Err != nil {
		return reportedKey{ID: e.ID, Problem: e.Err.Error()}
	}
	shape := jwa.ShapeOf(e.Private)
	k := reportedKey{Private: e.Private != nil, ID: e.ID, Algorithm: e.Algorithm, Use: e.Use, Ignored: e.Ignored}
	if e.Public != nil {
		shape = jwa.ShapeOf(e.Public)
		k.Thumbprint, _ = jwk.Thumbprint(e.Public) // It was parsed from these members.
	}
	k.Type, k.Bits = cmp.Or(shape.Curve, string(shape.Type)), shape.Bits
	if len(e.Chain) > 0 {
		k.Subject = e.Chain[0].Subject.String()
	}
	return k
}
