package key

import (
	"context"
	"slices"
	"time"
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
	ActionImport  = "import"
	ActionRecover = "recover"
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
	Idle           bool       // there turned out to be nothing to do

	env      *Environment
	owes     bool // see [Result.Owes]
	imported []uint32
	banned   map[string]bool // see [Edit.completeBans]
	skipped  []Skip
	warnings []string
	claimed  time.Time // see [Result.Claim]
	pending  []Pending // for the versions that are generated
}

// NewEdit returns a working copy of old, which is nil if the name was never used.
func NewEdit(env *Environment, name string, old *Key) (*Edit, error) {
	e := &Edit{env: env, Old: old, Key: &Key{Name: name, Record: Record{Policy: noPolicy}}}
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
	if e.Attempts != nil && !e.Idle && !Reached(e.NextRotation(), e.now()) { // The change has overtaken them.
		e.Attempts = nil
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
	for _, v := range e.Touched {
		e.Sum += seq - v.Seq
		v.Seq = seq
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
	e.remember(e.EndedMaterial)
	record.Requests, record.Past = e.Requests, e.Past
	*e.Key = Key{Name: e.Name, Suite: u, Record: record, Memo: e.Memo}
	e.Touched = nil
}

func (e *Edit) exists() bool { return e.Old != nil && !e.Old.Deleted }

// ownVersion returns a copy of version n that the edit may change.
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

// add makes v the key's newest version.
func (e *Edit) add(v *Version) {
	e.Count++
	v.Number, v.Created = e.Count, e.now()
	e.versions, e.Touched = append(e.versions, v), append(e.Touched, v)
}
