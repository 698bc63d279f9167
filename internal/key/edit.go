package key

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/signet-kms/signet/internal/trust"
)

// A Change is a request to change one key, and the rule that carries it out.
type Change struct {
	// Action and Detail name it in the audit chain.
	Action, Detail string
	// Withdraws says that it takes versions out of use, and so must wait for no other change.
	Withdraws bool

	mayCreate bool
	apply     func(context.Context, *Edit) error
}

// The actions and details that are read back from the audit chain.
const (
	ActionDelete  = "delete"
	ActionDestroy = "destroy"
	ActionDisable = "disable"
	ActionEnable  = "enable"
	ActionReplace = "replace"
	ActionRevoke  = "revoke"
	ActionRotate  = "rotate"
	ActionUpdate  = "update"

	DetailRevoke = "revoke" // of a rotation
	DetailAll    = "all"    // of a change to every version
)

// An Edit is a working copy of a key, and afterwards what is to be stored of it.
type Edit struct {
	*Key
	Old *Key // nil if the name was never used

	Action, Detail string
	Touched        []*Version // the versions to write
	AnnexChanged   bool
	Idle           bool // there turned out to be nothing to do

	env      *Environment
	owes     bool // see [Result.Owes]
	imported []uint32
	skipped  []Skip
	warnings []string
	claimed  time.Time // see [Result.Claim]
	pending  []Pending // for the versions that are generated
}

// NewEdit returns a working copy of old, which is nil if the name was never used.
func NewEdit(env *Environment, name string, old *Key) (*Edit, error) {
	e := &Edit{env: env, Old: old, Key: &Key{Name: name, Record: Record{Policy: noPolicy}, Annex: noAnnex}}
	if old == nil {
		return e, nil
	}
	*e.Key = *old
	e.versions = append(make([]*Version, 0, len(e.versions)+2), e.versions...)
	return e, old.Prepare(env.Materials)
}

// Apply carries out a change. After an error the edit must be thrown away.
func (e *Edit) Apply(ctx context.Context, c Change) error {
	if !c.mayCreate && !e.exists() {
		return NotFound(e.Name)
	}
	e.Action, e.Detail = c.Action, c.Detail
	err := c.apply(ctx, e)
	if e.Annex.Attempts != nil && !e.Idle && !Reached(e.NextRotation(), e.now()) { // The change has overtaken them.
		e.ownAnnex().Attempts = nil
	}
	return err
}

const rememberedRequests = 16

// Remember notes a request in the key, unless it was carried out before.
func (e *Edit) Remember(id, digest string) (earlier PastRequest, done bool) {
	if i := slices.IndexFunc(e.Requests, func(r PastRequest) bool { return r.ID == id }); i >= 0 {
		return e.Requests[i], true
	}
	kept := e.Requests[max(0, len(e.Requests)+1-rememberedRequests):]
	e.Requests = append(slices.Clip(kept), PastRequest{ID: id, Digest: digest})
	return PastRequest{}, false
}

// Stamp makes the edit that of the write with this sequence number.
func (e *Edit) Stamp(seq int64) {
	e.Seq, e.Updated = seq, e.now()
	if !e.exists() {
		e.Born = seq
	}
	if e.Created.IsZero() && !e.Deleted {
		e.Created = e.Updated
	}
	e.annexIssuers()
	if e.AnnexChanged {
		e.Annex.Born, e.AnnexSeq = e.Born, seq
	}
	for _, v := range e.Touched {
		e.Sum += seq - v.Seq
		v.Seq = seq
	}
}

// annexIssuers keeps the part of the trust that the record has no place for.
func (e *Edit) annexIssuers() {
	more, first := e.Trust.MoreIssuers, e.Trust.Issuer
	if more.Equal(trust.MoreIssuers{}) {
		first = ""
	}
	if first != e.Annex.FirstIssuer || !more.Equal(e.Annex.MoreIssuers) || first != "" && e.Born != e.Annex.Born {
		annex := e.ownAnnex()
		annex.FirstIssuer, annex.MoreIssuers = first, more
	}
}

// PolicyChanges lists what the edit has changed in the policy of a key that stays.
func (e *Edit) PolicyChanges() []FieldChange {
	if !e.exists() || e.Deleted {
		return nil
	}
	return e.Old.ChangesTo(e.Policy)
}

func (e *Edit) now() time.Time { return e.env.Now().UTC() }

// reset makes the edit that of a key with no versions, which keeps what
// outlasts a deletion.
func (e *Edit) reset(u Suite, record Record) {
	record.Requests = e.Requests
	*e.Key = Key{Name: e.Name, Suite: u, Record: record, Annex: e.Annex, AnnexSeq: e.AnnexSeq}
	if e.Annex.endsWithKey() {
		annex := e.ownAnnex()
		annex.Versions, annex.Attempts = nil, nil
	}
}

func (e *Edit) exists() bool { return e.Old != nil && !e.Old.Deleted }

// ownVersion returns a copy of ownVersion n that the edit may change.
func (e *Edit) ownVersion(n uint32) *Version {
	v := e.Version(n)
	if v == e.Old.versionOrNil(n) {
		v = new(*v)
		e.versions[n-1], e.Touched = v, append(e.Touched, v)
	}
	return v
}

// versionOrNil is [Key.Version] for a key that may be nil.
func (k *Key) versionOrNil(n uint32) *Version {
	if k == nil {
		return nil
	}
	return k.Version(n)
}

// ownAnnex returns a copy of the key's annex that the edit may change.
func (e *Edit) ownAnnex() *Annex {
	if !e.AnnexChanged {
		own := *e.Annex
		own.Versions, own.Banned = maps.Clone(own.Versions), slices.Clip(own.Banned)
		e.Annex, e.AnnexChanged = &own, true
	}
	return e.Annex
}

// annotate changes what the annex says of version n.
func (e *Edit) annotate(n uint32, change func(*VersionAnnex)) {
	annex := e.ownAnnex()
	if annex.Versions == nil {
		annex.Versions = map[uint32]VersionAnnex{}
	}
	entry := annex.Versions[n]
	change(&entry)
	annex.Versions[n] = entry
}

// add makes v the key's newest version.
func (e *Edit) add(v *Version) {
	e.Count++
	v.Number, v.Created = e.Count, e.now()
	e.versions, e.Touched = append(e.versions, v), append(e.Touched, v)
}
