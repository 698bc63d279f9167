package key

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// A Skip is an entry of a key file that was left out.
type Skip struct {
	Entry   int // from 1
	ID      string
	Message string
}

const longestID = 256

// Import makes a key of the material in a file, or adds the material to the key
// if it exists. If primary is not empty, it names the entry that is to be the primary.
//
// A request that is sent again is answered without a call of read, since its file
// may no longer decrypt.
func Import(spec Spec, policy Policy, primary string, read func() ([]jwk.Entry, error)) Change {
	read = sync.OnceValues(read)
	return Change{Action: ActionImport, mayCreate: true, apply: func(ctx context.Context, e *Edit) error {
		entries, err := read()
		if err != nil {
			return err
		}
		if err := e.prepareImport(spec, policy, entries); err != nil {
			return err
		}
		if err := e.completeBans(ctx); err != nil {
			return err
		}
		if e.CapsMessages() {
			// The file may hold a secret that this key generated, whose count must go on. A version
			// that cannot be opened is no obstacle, since an import may be how the key recovers.
			e.fingerprintTwinsOf(ctx, e.versions)
		}
		if err := e.importEntries(ctx, entries, primary); err != nil {
			return err
		}
		if !e.exists() && e.RotationPeriod != 0 {
			return e.checkRotates()
		}
		return nil
	}}
}

func (e *Edit) importEntries(ctx context.Context, entries []jwk.Entry, primary string) error {
	chosen, err := findChosen(entries, primary)
	if err != nil {
		return err
	}
	var arrivals, candidates []arrival
	var firstRefusal error
	newest := 0 // of the file's numbered versions that the key has already
	for i, entry := range entries {
		entry = e.withUsableID(entry)
		v, fingerprint, err := e.versionFor(ctx, entry, i == chosen)
		if err != nil && i == chosen {
			return fault.Prefix(err, "%s cannot be the primary", entryName(entry, i))
		}
		if errors.Is(err, fault.KeyExists) {
			newest = max(newest, entry.Sequence)
		}
		if err != nil {
			firstRefusal = cmp.Or(firstRefusal, err)
			e.skip(entry, i, err)
			continue
		}
		if v.Number == 0 || !v.HasPrivate() && entry.Private != nil {
			err = e.addImported(ctx, v, entry.Key)
			candidates = append(candidates, arrival{entry, i, v.Number})
		} else {
			err = e.attachMaterial(v, e.env.Materials) // At most its certificate is new.
		}
		if err != nil {
			return err
		}
		e.noteMaterial(v, fingerprint)
		for _, sentence := range entry.Ignored {
			e.warn("Version %d: %s", v.Number, sentence)
		}
		e.imported = append(e.imported, v.Number)
		arrivals = append(arrivals, arrival{entry, i, v.Number})
	}
	if len(e.imported) == 0 {
		return nothingUsable(entries, firstRefusal)
	}
	if chosen < 0 {
		e.promoteBest(slices.DeleteFunc(candidates, func(a arrival) bool { return a.Sequence < newest && e.isComplete(e.Primary) }))
	} else if err := e.promoteChosen(arrivals, chosen); err != nil {
		return err
	}
	e.reportPrimary(entries, arrivals, chosen >= 0)
	return nil
}

// withUsableID drops a kid that a container suggested, if it would cost the key.
// A name such as "current" passes from one key to the next.
func (e *Edit) withUsableID(entry jwk.Entry) jwk.Entry {
	if !entry.AnyID || entry.Err != nil {
		return entry
	}
	old := e.withID(entry.ID)
	taken := old != nil && old.State != Destroyed && !jwk.Equal(old.PublicKey(), entry.Public)
	if taken || len(entry.ID) > longestID || !utf8.ValidString(entry.ID) {
		entry.Ignore("The file calls it %s, which is another version's kid or cannot be one, so it has a kid of its own.", fault.Quote(entry.ID))
		entry.ID = ""
	}
	return entry
}

func (e *Edit) skip(entry jwk.Entry, position int, cause error) {
	if entry.Name != "" && entry.Name != entry.ID {
		cause = fault.Prefix(cause, "%s", fault.Quote(entry.Name))
	}
	e.skipped = append(e.skipped, Skip{position + 1, strings.ToValidUTF8(entry.ID, "?"), fault.MessageOf(cause)})
}

// noteMaterial keeps the fingerprint of a version that came from outside, and
// says if the key had that material already.
func (e *Edit) noteMaterial(v *Version, fingerprint string) {
	if e.Alg.Symmetric() {
		v.Fingerprint = fingerprint
	}
	for _, other := range e.versions[:v.Number-1] {
		if other.State != Destroyed && sameMaterial(other, v) {
			e.warn("Version %d has the same material as version %d, which is %s.", v.Number, other.Number, other.State)
			if e.CapsMessages() {
				e.warn("They share one count of messages. When that reaches limits.messages_per_version, the key rotates to a secret that Signet generates.")
			}
			return
		}
	}
}

func sameMaterial(a, b *Version) bool {
	return a.Fingerprint != "" && a.Fingerprint == b.Fingerprint || a.Public != nil && bytes.Equal(a.Public, b.Public)
}

func nothingUsable(entries []jwk.Entry, first error) error {
	if len(entries) == 1 {
		return fault.Prefix(first, "the key cannot be used")
	}
	return fault.Prefix(first, "none of the %d keys can be used; the first", len(entries))
}

// prepareImport starts a new key, or checks that the request suits the old one.
func (e *Edit) prepareImport(spec Spec, policy Policy, entries []jwk.Entry) error {
	if !policy.Trust.IsZero() {
		return fault.InvalidRequest.Errorf("a trusted issuer's key is created, not imported")
	}
	if e.exists() {
		return cmp.Or(e.checkOwn(), e.checkUnchanged(spec, policy))
	}
	var keys []jwk.Key
	for _, entry := range entries {
		if entry.Err == nil {
			keys = append(keys, entry.Key)
		}
	}
	if len(keys) == 0 {
		return nothingUsable(entries, entries[0].Err)
	}
	a := jwa.Lookup(spec.Algorithm)
	if spec.Algorithm == "" {
		var err error
		if a, err = infer(keys, spec.Encryption != "" || spec.MAC != ""); err != nil {
			return err
		}
	} else if a == nil {
		return unknownAlgorithm(spec.Algorithm)
	}
	first := slices.IndexFunc(keys, func(k jwk.Key) bool { return a.Fit(k) == nil })
	if first < 0 {
		return nothingUsable(entries, fit(a, keys[0]))
	}
	return e.startKey(e.env.Limits.specFor(spec, a, keys[first]), policy)
}

// checkUnchanged refuses a request for a new version that expects the key to be
// other than it is.
func (e *Edit) checkUnchanged(spec Spec, policy Policy) error {
	if spec.Algorithm != "" && spec.Algorithm != e.Algorithm {
		return fault.AlgorithmMismatch.Errorf("key %q exists, and its algorithm is %s for life", e.Name, e.Algorithm)
	}
	merged := Spec{
		Algorithm: e.Algorithm, Encryption: cmp.Or(spec.Encryption, e.Encryption), MAC: cmp.Or(spec.MAC, e.MAC),
		Curve: cmp.Or(spec.Curve, e.Curve), Bits: cmp.Or(spec.Bits, e.Bits), Provider: cmp.Or(spec.Provider, e.Provider),
	}
	if merged != e.Spec || !policy.within(*e.Policy) {
		return fault.KeyExists.Errorf("key %q exists with other settings, and importing a version does not change them", e.Name)
	}
	return nil
}

// versionFor returns the version that an entry would become, and its fingerprint,
// or why it cannot.
func (e *Edit) versionFor(ctx context.Context, entry jwk.Entry, chosen bool) (_ *Version, fingerprint string, err error) {
	v, err := e.describeEntry(entry)
	if err != nil {
		return nil, "", err
	}
	fingerprints, err := e.fingerprintsOfFile(ctx, entry.Key)
	if err != nil {
		return nil, "", err
	}
	if err := e.checkNotBanned(fingerprints); err != nil {
		return nil, "", err
	}
	fingerprint = fingerprints[0]
	taken := e.assignID(v, entry.Public)
	if taken == nil {
		return v, fingerprint, nil
	}
	amended, err := e.amendExisting(v, entry.Key, taken)
	if err != nil && chosen {
		if old := e.importedBefore(v.ID, fingerprint, entry); old != nil {
			return old, fingerprint, nil
		}
	}
	return amended, fingerprint, err
}

// describeEntry describes an entry as a version, if it suits the key.
func (e *Edit) describeEntry(entry jwk.Entry) (*Version, error) {
	if entry.Err != nil {
		return nil, entry.Err
	}
	if err := fit(e.Alg, entry.Key); err != nil {
		return nil, err
	}
	if enc := jwa.LookupEncryption(entry.Algorithm); enc != nil && enc != e.Enc {
		return nil, fault.AlgorithmMismatch.Errorf(`its "alg" is %s, but the key is %s`, enc.Name, e.describe())
	}
	shape := jwa.ShapeOfJWK(entry.Key)
	weak, err := e.checkStrength(shape)
	if err != nil {
		return nil, err
	}
	v := &Version{VersionRecord: VersionRecord{Origin: Imported, ID: entry.ID, AnyID: entry.ID == "" || entry.AnyID, Weak: weak, Bits: shape.Bits}}
	if shape.Type == jwa.Curve {
		v.Curve = shape.Curve
	}
	if e.Alg.Symmetric() {
		v.Operations = entry.Operations
	}
	for _, certificate := range entry.Chain {
		v.Chain = append(v.Chain, certificate.Raw)
	}
	if len(v.ID) > longestID {
		return nil, fault.LimitExceeded.Errorf("its kid is longer than the limit of %d bytes", longestID)
	}
	return v, nil
}

// amendExisting lets an entry whose kid is taken bring that version its private half or
// a new certificate. Otherwise it returns the refusal.
func (e *Edit) amendExisting(v *Version, k jwk.Key, refusal error) (*Version, error) {
	old := e.withID(v.ID)
	if old == nil || !old.State.Usable() || !jwk.Equal(old.PublicKey(), k.Public) {
		return nil, refusal
	}
	renewed := len(v.Chain) > 0 && !slices.EqualFunc(v.Chain, old.Chain, bytes.Equal)
	if !renewed && (old.HasPrivate() || k.Private == nil) {
		return nil, refusal
	}
	old = e.ownVersion(old.Number)
	if renewed {
		old.Chain = v.Chain
	}
	return old, nil
}

// addImported adds v, handing its private half to the provider if it may be used.
func (e *Edit) addImported(ctx context.Context, v *Version, k jwk.Key) error {
	write, read := e.Alg.Permits(k.Operations)
	usesPrivate := e.Alg.Symmetric() || e.Alg.Signs() && write || !e.Alg.Signs() && read
	if k.Private == nil || !usesPrivate {
		return e.addRetired(v, k.Public)
	}
	return e.provision(ctx, v, Order{Private: k.Private})
}
