package key

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/transit"
)

// A Transit signing key becomes an ordinary one. The versions of an encryption key
// become versions that read Transit's ciphertexts and nothing else, beside a new primary.
// Their handle is their material, which no provider sees.

// transitOnly is the "key_ops" of such a version. It permits nothing of JOSE.
var transitOnly = []string{"transit"}

// ImportTransit takes over a Transit key, or the versions that it has gained since.
func ImportTransit(spec Spec, policy Policy, read func() (*transit.Backup, error)) Change {
	read = sync.OnceValues(read)
	return Change{Action: ActionImport, Detail: "transit", mayCreate: true, apply: func(ctx context.Context, e *Edit) error {
		b, err := read()
		if err != nil {
			return err
		}
		spec := spec
		if e.exists() {
			spec.Algorithm = cmp.Or(spec.Algorithm, e.Algorithm)
		}
		spec.Algorithm = cmp.Or(spec.Algorithm, b.Type.Algorithm)
		switch a := jwa.Lookup(spec.Algorithm); {
		case spec.Algorithm == "":
			return fault.InvalidRequest.Errorf("a Transit RSA key can sign or encrypt, so say which: --alg RS256 or PS256 to sign, or RSA-OAEP-256 to encrypt")
		case a == nil:
			return unknownAlgorithm(spec.Algorithm)
		case a.Signs() && b.Type.Signs():
			err = e.importTransitSigning(ctx, spec, policy, b)
		case !a.Signs() && b.Type.Encrypts() && spec.MAC == "":
			err = e.importTransitEncryption(ctx, spec, policy, b)
		default:
			return fault.AlgorithmMismatch.Errorf("the Transit key is %s, which %s does not suit", b.Type.Name, a.Name)
		}
		if err == nil && len(e.imported) == 0 {
			return fault.KeyExists.Errorf("key %q has every version of this backup already", e.Name)
		}
		return err
	}}
}

func (e *Edit) importTransitSigning(ctx context.Context, spec Spec, policy Policy, b *transit.Backup) error {
	var entries []jwk.Entry
	for _, v := range b.Versions {
		entries = append(entries, jwk.Entry{Key: jwk.Key{Private: v.Private, Public: v.Public}, Name: strconv.Itoa(v.Number), Sequence: v.Number})
	}
	if err := e.prepareImport(spec, policy, entries); err != nil {
		return err
	}
	if err := e.completeBans(ctx); err != nil {
		return err
	}
	for i, entry := range entries {
		if known := slices.IndexFunc(e.versions, func(v *Version) bool { return jwk.Equal(v.PublicKey(), entry.Public) }); known >= 0 {
			e.followFloor(e.versions[known], b.Versions[i])
			continue
		}
		v, _, err := e.versionFor(ctx, entry, false)
		if err == nil {
			err = e.addImported(ctx, v, entry.Key)
		}
		if err != nil {
			return fault.Prefix(err, "version %d of the Transit key", entry.Sequence)
		}
		e.noteTransit(v, b.Versions[i])
		switch primary := e.Version(e.Primary); {
		case i < len(entries)-1:
		case primary != nil && primary.Origin == Generated:
			e.warn("Version %d, which Signet generated, goes on signing. Transit's versions only verify.", e.Primary)
		default:
			e.promoteBest([]arrival{{entry, i, v.Number}})
		}
	}
	if strings.HasPrefix(e.Algorithm, "PS") {
		e.warn("Only signatures that Transit made with salt_length=hash are valid %s; those with its default salt do not verify.", e.Algorithm)
	}
	if !e.exists() && e.RotationPeriod != 0 {
		return e.checkRotates()
	}
	return nil
}

func (e *Edit) noteTransit(v *Version, from transit.Version) {
	if from.Disabled {
		e.withdraw(v.Number, Disabled)
	}
	if int(v.Number) != from.Number && !slices.Contains(e.warnings, renumbered) {
		e.warnings = append(e.warnings, renumbered)
	}
	e.imported = append(e.imported, v.Number)
}

const renumbered = "The numbers of the versions here are not Transit's, so look at `signet key show` before you disable or destroy one."

// followFloor disables a version of an earlier import that Transit has stopped using since.
func (e *Edit) followFloor(v *Version, from transit.Version) {
	if from.Disabled && v.State.Usable() {
		e.withdraw(v.Number, Disabled)
		e.warn("Version %d is now disabled, as it is below Transit's min_decryption_version.", v.Number)
		e.imported = append(e.imported, v.Number)
	}
}

func (e *Edit) importTransitEncryption(ctx context.Context, spec Spec, policy Policy, b *transit.Backup) (err error) {
	switch {
	case !policy.Trust.IsZero():
		err = fault.InvalidRequest.Errorf("a trusted issuer's key is created, not imported")
	case e.exists():
		err = cmp.Or(e.CheckEncrypts(), e.checkUnchanged(spec, policy))
	default:
		err = e.startKey(spec, policy)
	}
	if err != nil {
		return err
	}
	if e.Provider != Software {
		return fault.Unsupported.Errorf("Transit's versions stay in the store, so their key needs --provider software; rewrap from it into a key of provider %q", e.Provider)
	}
	if err := e.completeBans(ctx); err != nil {
		return err
	}
	for _, from := range b.Versions {
		if err := e.addTransit(ctx, from); err != nil {
			return fault.Prefix(err, "version %d of the Transit key", from.Number)
		}
	}
	if b.Convergent {
		e.warn("The Transit key is convergent, and Signet is not: equal plaintexts will no longer give equal ciphertexts, so they cannot be looked up by them.")
	}
	if e.exists() {
		return nil
	}
	primary, err := e.generate(ctx)
	if err == nil {
		e.promote(primary.Number)
		e.imported = append(e.imported, primary.Number)
	}
	return err
}

// transitFingerprints returns those of a Transit version. The first is that of an ordinary
// import of the same material, if there can be one.
func (e *Edit) transitFingerprints(ctx context.Context, from transit.Version) []string {
	material := jwk.Key{Private: from.Private, Public: from.Public}
	if from.Public == nil {
		material.Private = from.Material.Secret
	}
	own := transitFingerprint(from.Material.Secret)
	all, err := e.fingerprintsOfFile(ctx, material)
	if err == nil && e.Alg.Fit(material) == nil {
		return append(all, own)
	}
	return append([]string{own}, all...)
}

func transitFingerprint(secret []byte) string {
	return digest(append([]byte("signet fingerprint of a Transit version"), secret...))
}

func (e *Edit) addTransit(ctx context.Context, from transit.Version) error {
	if from.Material == nil {
		return fault.InvalidKey.Errorf("it has only a public key, so it cannot decrypt")
	}
	fingerprints := e.transitFingerprints(ctx, from)
	id, fingerprint := transit.ID(from.Number), fingerprints[0]
	if i := slices.IndexFunc(e.versions, func(v *Version) bool { return v.ID == id }); i >= 0 && e.versions[i].Identity() != fingerprint {
		return fault.KeyExists.Errorf("key %q has another Transit key's version of that number; give each Transit key a name of its own", e.Name)
	} else if i >= 0 { // It does not come back, even if it was destroyed.
		e.followFloor(e.versions[i], from)
		return nil
	}
	if err := e.checkNotBanned(fingerprints); err != nil {
		return err
	}
	v := &Version{VersionRecord: VersionRecord{Origin: Transit, ID: id, Operations: transitOnly, Label: "transit:" + rand.Text(), Handle: from.Material.Bytes()}}
	if err := e.attachMaterial(v, e.env.Materials); err != nil {
		return err
	}
	e.add(v)
	v.State, v.Retired, v.Fingerprint = Retired, v.Created, fingerprint
	e.noteTransit(v, from)
	return nil
}

// TransitKey returns what decrypts the ciphertexts of a Transit version. The other
// arguments are those of [Key.Reader].
func (k *Key) TransitKey(version int, only uint32, revoked bool) (*transit.Key, Use, error) {
	v := k.withID(transit.ID(version))
	switch {
	case !slices.ContainsFunc(k.versions, func(v *Version) bool { return v.Origin == Transit }):
		return nil, Use{}, fault.UnknownKeyID.Errorf("this is a ciphertext of Vault's Transit, and key %q has no Transit versions; import a backup with --format transit", k.Name)
	case v == nil || v.Origin != Transit:
		return nil, Use{}, fault.UnknownKeyID.Errorf("key %q does not have version %d of the Transit key; if that is newer than the backup, import a new backup", k.Name, version)
	case only != 0 && only != v.Number:
		return nil, Use{}, fault.UnknownKeyID.Errorf("the ciphertext is under version %d of key %q, and not the one that was named", v.Number, k.Name)
	}
	if err := (reader{key: k, revoked: revoked}).checkState(v); err != nil {
		return nil, Use{}, err
	}
	opened, err := v.transit()
	return opened, Use{k.Name, v.Number, v.ID}, err
}

// CheckJOSE refuses a version that only reads Transit's ciphertexts.
func (k *Key) CheckJOSE(v *Version) error {
	if v.Origin == Transit {
		return fault.NotAllowed.Errorf("version %d of key %q only decrypts Transit's ciphertexts", v.Number, k.Name)
	}
	return nil
}
