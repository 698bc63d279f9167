package stored

import (
	"time"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/trust"
	"github.com/signet-kms/signet/server/provider"
)

// This file is the JSON of keys and versions. Most types here convert to their namesakes
// in package key, so a field that is added there does not compile until it has a place here.

// A Key is a [key.Record].
type Key struct {
	Spec        spec      `json:"spec"`
	Policy      *Policy   `json:"policy"`
	Born        int64     `json:"born"`
	Created     time.Time `json:"created"`
	Updated     time.Time `json:"updated"`
	Primary     uint32    `json:"primary,omitzero"`
	LastPrimary uint32    `json:"last_primary,omitzero"`
	Next        uint32    `json:"next,omitzero"`
	RotateAt    time.Time `json:"rotate_at,omitzero"`
	Attempts    *Attempts `json:"attempts,omitzero"`
	Requests    []Request `json:"requests,omitempty"`
	Past        []Past    `json:"past_material,omitempty"`
	Deleted     bool      `json:"deleted,omitzero"`
	Count       uint32    `json:"count"`
	Sum         int64     `json:"sum"`
}

type spec struct {
	Algorithm  string `json:"alg"`
	Encryption string `json:"enc,omitzero"`
	MAC        string `json:"mac,omitzero"`
	Curve      string `json:"curve,omitzero"`
	Bits       int    `json:"bits,omitzero"`
	Provider   string `json:"provider,omitzero"`
}

// A Policy is a [key.Policy].
type Policy struct {
	Allow          []string      `json:"allow,omitempty"`
	HideFromHTTP   bool          `json:"hide_from_http,omitzero"`
	Profile        jwt.Profile   `json:"profile,omitzero"`
	Trust          trust.Config  `json:"trust,omitzero"`
	RotationPeriod time.Duration `json:"rotation_period,omitzero"`
	Retention      time.Duration `json:"retention,omitzero"`
}

// A Request is a [key.PastRequest].
type Request struct {
	ID     string `json:"id"`
	Digest string `json:"digest"`
}

// Past is a [key.PastMaterial].
type Past struct {
	Fingerprint string `json:"fingerprint"`
	Revoked     bool   `json:"revoked,omitzero"`
	Destroyed   bool   `json:"destroyed,omitzero"`
	Private     bool   `json:"private,omitzero"`
}

// Attempts are [key.Attempts].
type Attempts struct {
	Count   int       `json:"count"`
	RetryAt time.Time `json:"retry_at"`
	Pending []pending `json:"pending,omitempty"`
}

type pending struct {
	Label  string          `json:"label"`
	Handle provider.Handle `json:"handle"`
	Kept   time.Time       `json:"kept"`
	ID     string          `json:"kid"`
}

// A Version is a [key.VersionRecord].
type Version struct {
	State       key.State  `json:"state"`
	Origin      key.Origin `json:"origin"`
	ID          string     `json:"kid"`
	AnyID       bool       `json:"any_kid,omitzero"`
	Weak        bool       `json:"weak,omitzero"`
	Curve       string     `json:"curve,omitzero"`
	Bits        int        `json:"bits,omitzero"`
	Operations  []string   `json:"key_ops,omitempty"`
	Label       string     `json:"label,omitzero"`
	Handle      []byte     `json:"handle,omitzero"`
	Public      jose.Value `json:"public,omitzero"`
	Chain       [][]byte   `json:"chain,omitzero"`
	Fingerprint string     `json:"fingerprint,omitzero"`

	Created   time.Time `json:"created"`
	KnownAt   time.Time `json:"known_at,omitzero"`
	Promoted  time.Time `json:"promoted,omitzero"`
	Retired   time.Time `json:"retired,omitzero"`
	Revoked   time.Time `json:"revoked,omitzero"`
	DestroyAt time.Time `json:"destroy_at,omitzero"`
	TokensEnd time.Time `json:"tokens_end,omitzero"`
	Unbounded bool      `json:"unbounded,omitzero"`
}

// KeyOf returns r as it is stored.
func KeyOf(r key.Record) Key {
	k := Key{
		spec(r.Spec), (*Policy)(r.Policy), r.Born, r.Created, r.Updated, r.Primary, r.LastPrimary, r.Next, r.RotateAt, nil,
		convert(r.Requests, func(r key.PastRequest) Request { return Request(r) }),
		convert(r.Past, func(p key.PastMaterial) Past { return Past(p) }),
		r.Deleted, r.Count, r.Sum,
	}
	if a := r.Attempts; a != nil {
		k.Attempts = &Attempts{a.Count, a.RetryAt, convert(a.Pending, func(p key.Pending) pending { return pending(p) })}
	}
	return k
}

// Record is the reverse of [KeyOf].
func (k Key) Record() key.Record {
	r := key.Record{
		Spec: key.Spec(k.Spec), Policy: (*key.Policy)(k.Policy), Born: k.Born, Created: k.Created, Updated: k.Updated,
		Primary: k.Primary, LastPrimary: k.LastPrimary, Next: k.Next, RotateAt: k.RotateAt,
		Requests: convert(k.Requests, func(r Request) key.PastRequest { return key.PastRequest(r) }),
		Past:     convert(k.Past, func(p Past) key.PastMaterial { return key.PastMaterial(p) }),
		Deleted:  k.Deleted, Count: k.Count, Sum: k.Sum,
	}
	if a := k.Attempts; a != nil {
		r.Attempts = &key.Attempts{Count: a.Count, RetryAt: a.RetryAt, Pending: convert(a.Pending, func(p pending) key.Pending { return key.Pending(p) })}
	}
	return r
}

func convert[From, To any](list []From, one func(From) To) (converted []To) {
	for _, item := range list {
		converted = append(converted, one(item))
	}
	return converted
}
