package client

import (
	"math"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/signet-kms/signet/gen/signet/v1"
)

// A Key is a name, one algorithm for life, and numbered versions.
type Key struct {
	Name         string      `json:"name"`
	Spec         KeySpec     `json:"spec"`
	Policy       KeyPolicy   `json:"policy"`
	Primary      *KeyVersion `json:"primary,omitempty"` // signs or encrypts
	Next         *KeyVersion `json:"next,omitempty"`    // is published ahead of use
	VersionCount int         `json:"version_count"`
	Created      time.Time   `json:"created"`
	Updated      time.Time   `json:"updated"`
	NextRotation time.Time   `json:"next_rotation,omitzero"` // zero if none is due
	ETag         string      `json:"etag"`
	// LastUsed is the latest use of any version. It comes with [Client.GetKey] and [Client.ListKeys].
	LastUsed time.Time `json:"last_used,omitzero"`
	// Warnings come with the answer to a change, and say what the caller may not
	// expect of it. They are for a person to read.
	Warnings []string `json:"warnings,omitempty"`
	// FetchedSets come with [Client.GetKey], for a trusted issuer: the JWK Sets that
	// the answering server has fetched so far.
	FetchedSets []FetchedSet `json:"fetched_sets,omitempty"`
}

// A FetchedSet is a trusted issuer's JWK Set, as it was last fetched.
type FetchedSet struct {
	URL        string             `json:"url"`
	UsableKeys int                `json:"usable_keys"`
	Remarks    []FetchedSetRemark `json:"remarks,omitempty"`
}

// A FetchedSetRemark is something in a JWK Set that is not used.
type FetchedSetRemark struct {
	Entry   int    `json:"entry"` // its position, from 1
	KeyID   string `json:"kid,omitempty"`
	Skipped bool   `json:"skipped"` // the key is left out, and not only an optional part of it
	Message string `json:"message"`
}

func newFetchedSet(m *pb.FetchedSet) FetchedSet {
	set := FetchedSet{URL: m.Url, UsableKeys: int(m.UsableKeys)}
	for _, r := range m.Remarks {
		set.Remarks = append(set.Remarks, FetchedSetRemark{int(r.Entry), r.Kid, r.Skipped, r.Message})
	}
	return set
}

// A KeySpec is what a key is. Only Algorithm is needed.
type KeySpec struct {
	Algorithm  string `json:"alg"`                // ES256 is a good choice to sign, A256KW to encrypt
	Encryption string `json:"enc,omitempty"`      // A256GCM by default
	Curve      string `json:"curve,omitempty"`    // for ECDH-ES; P-256 by default
	RSABits    int    `json:"rsa_bits,omitempty"` // 2048 by default
	Provider   string `json:"provider,omitempty"`
	// MAC, with a key-management Algorithm, makes a key that signs and verifies
	// KMJWS. With RSA or ECDH anyone can make one, so it proves no sender.
	MAC string `json:"mac,omitempty"`
}

// A State is where a version stands in its life.
type State string

// The states. The first three verify and decrypt.
const (
	StateNext             State = "next"
	StatePrimary          State = "primary"
	StateRetired          State = "retired"
	StateDisabled         State = "disabled"
	StateDestroyScheduled State = "destroy-scheduled"
	StateDestroyed        State = "destroyed"
)

var states = map[pb.VersionState]State{
	pb.VersionState_VERSION_STATE_NEXT:              StateNext,
	pb.VersionState_VERSION_STATE_PRIMARY:           StatePrimary,
	pb.VersionState_VERSION_STATE_RETIRED:           StateRetired,
	pb.VersionState_VERSION_STATE_DISABLED:          StateDisabled,
	pb.VersionState_VERSION_STATE_DESTROY_SCHEDULED: StateDestroyScheduled,
	pb.VersionState_VERSION_STATE_DESTROYED:         StateDestroyed,
}

// A KeyVersion is one piece of a key's material.
type KeyVersion struct {
	Version     int       `json:"version"`
	KeyID       string    `json:"kid"`
	State       State     `json:"state"`
	Origin      string    `json:"origin"` // "generated", "imported" or "adopted"
	PublicOnly  bool      `json:"public_only,omitempty"`
	Created     time.Time `json:"created"`
	DestroyAt   time.Time `json:"destroy_at,omitzero"`
	UnpublishAt time.Time `json:"unpublish_at,omitzero"` // when its retention ends
	Revoked     time.Time `json:"revoked,omitzero"`      // zero unless it was ever revoked
	Promoted    time.Time `json:"promoted,omitzero"`     // when it last became the primary
	Retired     time.Time `json:"retired,omitzero"`      // when it stopped being the primary or the next version

	// These are approximate, and summed over replicas. The answer to a change lacks them.
	LastUsed    time.Time `json:"last_used,omitzero"`     // zero if no use is known
	Writes      uint64    `json:"writes"`                 // messages signed or encrypted
	Reads       uint64    `json:"reads"`                  // messages verified or decrypted
	RefusedUses uint64    `json:"refused_uses,omitempty"` // attempts while it was disabled or awaited destruction
}

// number narrows n for the wire. What does not fit becomes a value that the
// server refuses, never one that it might accept.
func number(n int) uint32 {
	if n < 0 || int64(n) > math.MaxUint32 {
		return math.MaxUint32
	}
	return uint32(n)
}

func timeOf(t *timestamppb.Timestamp) time.Time {
	if t == nil {
		return time.Time{}
	}
	return t.AsTime()
}

func (s KeySpec) message() *pb.KeySpec {
	return &pb.KeySpec{Algorithm: s.Algorithm, Encryption: s.Encryption, Mac: s.MAC, Curve: s.Curve, RsaBits: number(s.RSABits), Provider: s.Provider}
}

// keyOf converts the result of any call that returns a key.
func keyOf(resp interface{ GetKey() *pb.Key }, err error) (*Key, error) {
	if err != nil {
		return nil, err
	}
	return answeredKey(resp), nil
}

// answeredKey returns the key in a response, with the response's warnings.
func answeredKey(resp interface{ GetKey() *pb.Key }) *Key {
	k := newKey(resp.GetKey())
	if warner, ok := resp.(interface{ GetWarnings() []string }); ok {
		k.Warnings = warner.GetWarnings()
	}
	return k
}

func newKey(m *pb.Key) *Key {
	spec := m.GetSpec()
	return &Key{
		Name: m.GetName(),
		Spec: KeySpec{
			Algorithm: spec.GetAlgorithm(), Encryption: spec.GetEncryption(), MAC: spec.GetMac(),
			Curve: spec.GetCurve(), RSABits: int(spec.GetRsaBits()), Provider: spec.GetProvider(),
		},
		Policy:       policyOf(m.GetPolicy()),
		Primary:      newVersion(m.GetPrimary()),
		Next:         newVersion(m.GetNext()),
		VersionCount: int(m.GetVersionCount()),
		Created:      timeOf(m.GetCreateTime()),
		Updated:      timeOf(m.GetUpdateTime()),
		NextRotation: timeOf(m.GetNextRotationTime()),
		ETag:         m.GetEtag(),
		LastUsed:     timeOf(m.GetLastUsed()),
	}
}

func newVersion(m *pb.KeyVersion) *KeyVersion {
	if m == nil {
		return nil
	}
	return &KeyVersion{
		Version: int(m.Version), KeyID: m.Kid, State: states[m.State], Origin: m.Origin,
		PublicOnly: m.PublicOnly, Created: timeOf(m.CreateTime), DestroyAt: timeOf(m.DestroyTime), UnpublishAt: timeOf(m.UnpublishTime),
		Revoked: timeOf(m.RevokeTime), Promoted: timeOf(m.PromoteTime), Retired: timeOf(m.RetireTime),
		LastUsed: timeOf(m.LastUsed), Writes: m.Writes, Reads: m.Reads, RefusedUses: m.RefusedUses,
	}
}
