package key

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// Find implements [jwa.KeySet]. A kid only picks among k's own versions.
func (k *Key) Find(ctx context.Context, h jose.Header) ([]*jwa.Key, error) {
	return reader{key: k}.Find(ctx, h)
}

// A reader is a key as one request may verify or decrypt with it.
type reader struct {
	key     *Key
	only    *Version // the version that the caller named, if any
	revoked bool     // revoked versions may be used too
}

// Reader returns the versions to read with: all, or the one with this number.
func (k *Key) Reader(number uint32, revoked bool) (jwa.KeySet, error) {
	if number == 0 && !revoked {
		return k, nil
	}
	r := reader{key: k, revoked: revoked}
	var err error
	if number != 0 {
		r.only, err = k.Numbered(number)
	}
	return r, err
}

func (r reader) Find(ctx context.Context, h jose.Header) ([]*jwa.Key, error) {
	k := r.key
	if k.Issuer != nil {
		return k.Issuer.Find(ctx, h)
	}
	if err := k.match(h); err != nil {
		return nil, err
	}
	id, err := h.Text("kid")
	if err != nil {
		return nil, err
	}
	v := r.only
	if v == nil {
		v = k.withID(id)
	}
	switch {
	case v == nil:
		if embedded := k.embeddedIn(h); embedded != nil && id == "" {
			return r.allThat(func(v *Version) bool { return bytes.Equal(v.Public, embedded) })
		}
		return r.guess(id)
	case k.sharedID && r.only == nil: // Two histories gave one kid to different versions.
		return r.allThat(func(v *Version) bool { return v.ID == id })
	}
	return v.asCandidates[:], r.check(v)
}

// embeddedIn returns the public key that a header carries, as versions hold theirs,
// if it is that of one of them. Like a kid, it only picks among k's own.
func (k *Key) embeddedIn(h jose.Header) jose.Value {
	public := jwk.EmbeddedKey(h)
	if public == nil {
		return nil
	}
	members, err := jwk.PublicMembers(public)
	text := members.JSON()
	if err != nil || !slices.ContainsFunc(k.versions, func(v *Version) bool { return bytes.Equal(v.Public, text) }) {
		return nil
	}
	return text
}

// allThat returns the versions that match, of which there must be one.
func (r reader) allThat(match func(*Version) bool) (found []*jwa.Key, refusal error) {
	for _, v := range slices.Backward(r.key.versions) {
		if !match(v) {
			continue
		}
		if err := r.check(v); err != nil {
			refusal = cmp.Or(refusal, err)
		} else {
			found = append(found, &v.key)
		}
	}
	if len(found) > 0 {
		return found, nil
	}
	return nil, refusal
}

// guess returns the versions to try on an object whose kid, if it has one, picks
// none. Only so many are tried, so the order matters. Signet writes a kid or the key,
// so such an object is most likely from before an import, and no number of
// rotations may push the imported version out of reach.
func (r reader) guess(id string) ([]*jwa.Key, error) {
	k := r.key
	var primary, imported, generated []*jwa.Key
	refusal := fault.UnknownKeyID.Errorf("key %q has no version with the kid %s", k.Name, fault.Quote(id))
	if id != "" && !k.anyID {
		return nil, refusal
	}
	for _, v := range slices.Backward(k.versions) {
		if id != "" && !v.AnyID {
			continue
		}
		switch err := r.check(v); {
		case err != nil:
			refusal = err
		// Anyone can write to a public key, and need not say its kid.
		case v.State == Primary && (v.Origin != Generated || !k.Alg.Symmetric()):
			primary = v.asCandidates[:]
		case v.Origin != Generated:
			imported = append(imported, &v.key)
		default:
			generated = append(generated, &v.key)
		}
	}
	if guesses := slices.Concat(primary, imported, generated); len(guesses) > 0 {
		return guesses, nil
	}
	return nil, refusal
}

// check refuses a version that may not verify or decrypt.
func (r reader) check(v *Version) error {
	k := r.key
	if _, read := k.Alg.Permits(v.Operations); !read {
		return cmp.Or(k.CheckJOSE(v), fault.NotAllowed.Errorf(`the "key_ops" of version %d of key %q do not permit this`, v.Number, k.Name))
	}
	return r.checkState(v)
}

func (r reader) checkState(v *Version) error {
	k := r.key
	switch {
	case r.revoked && v.State == Disabled && v.WasRevoked():
		return nil
	case r.revoked && v.State == Disabled:
		return fault.KeyDisabled.Errorf("version %d of key %q is disabled, and is not marked as revoked; if it has leaked, revoke it", v.Number, k.Name)
	}
	return k.CheckUsable(v)
}
