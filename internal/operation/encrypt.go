package operation

import (
	"cmp"
	"context"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	"github.com/signet-kms/signet/internal/key"
)

// An EncryptRequest asks for a JWE.
type EncryptRequest struct {
	Key       string
	OtherKeys []string // each adds a recipient
	Plaintext []byte
	AAD       []byte
	Context   []byte // Transit's; see [associatedData]
	Format    Format
	Headers
	Compress bool
}

// Encrypt encrypts a plaintext to the primary version of each key, with the
// first key's content encryption.
func (p *Performer) Encrypt(ctx context.Context, req EncryptRequest) (Output, error) {
	req.AAD = associatedData(req.AAD, req.Context)
	keys, err := p.getAll(ctx, p.keys.GetToWrite, req.Key, req.OtherKeys)
	if err != nil {
		return Output{}, err
	}
	added, err := p.callerHeader(req.Headers)
	if err != nil {
		return Output{}, err
	}
	return p.encrypt(ctx, keys, added, req)
}

func (p *Performer) encrypt(ctx context.Context, keys []*key.Key, added jose.Header, req EncryptRequest) (Output, error) {
	if err := cmp.Or(p.limits.CheckPayload(len(req.Plaintext)+len(req.AAD)), p.checkIterations(keys), p.keys.CheckWrites(keys...)); err != nil {
		return Output{}, err
	}
	options, to, err := p.addressees(keys, added, req)
	if err != nil {
		return Output{}, err
	}
	if err := p.checkReachable(to, len(req.Plaintext)+len(req.AAD)); err != nil {
		return Output{}, err
	}
	var object []byte
	if req.Format.isDraft() {
		object, err = encryptDraft(ctx, keys, options, to, req)
	} else {
		object, err = encryptStandard(ctx, options, to, req)
	}
	if err != nil {
		return Output{}, err
	}
	p.countWrites(keys...)
	return p.output(object, len(req.AAD), keys[0].UseOf(to[0].Key))
}

func encryptStandard(ctx context.Context, options jwe.Options, to []jwe.Addressee, req EncryptRequest) ([]byte, error) {
	m, err := jwe.Encrypt(ctx, req.Plaintext, options, to...)
	if err != nil {
		return nil, err
	}
	return serialize(m, req.Format.or(len(to), len(req.AAD) > 0 || len(options.Unprotected) > 0))
}

// checkIterations refuses to write more PBES2 work than would be read.
func (p *Performer) checkIterations(keys []*key.Key) error {
	total := 0
	for _, k := range keys {
		total += k.Alg.Iterations()
	}
	if total > p.limits.Iterations {
		return fault.LimitExceeded.Errorf("the keys need more than the limit of %d PBES2 iterations", p.limits.Iterations)
	}
	return nil
}

// checkReachable refuses recipients that look alike, if the bound on tries would
// keep a key from getting to its own. Imported versions can share a kid.
func (p *Performer) checkReachable(to []jwe.Addressee, size int) error {
	const padding = 64 // the most that encrypting adds
	for i := 1; i < len(to); i++ {
		mine, alike := to[i].Key, 1
		for _, earlier := range to[:i] {
			if earlier.Key.ID == mine.ID && earlier.Key.Algorithm == mine.Algorithm {
				alike++
			}
		}
		if !jwa.NewBudget(p.limits.Limits, size+padding).Reaches(alike) {
			return fault.LimitExceeded.Errorf("%d recipients have the kid %s, and at this size the last could not decrypt within the bound on tries", alike, fault.Quote(mine.ID))
		}
	}
	return nil
}

func (p *Performer) addressees(keys []*key.Key, added jose.Header, req EncryptRequest) (options jwe.Options, to []jwe.Addressee, err error) {
	options.Header, options.AAD = added, req.AAD
	if req.Compress {
		options.Protected = options.Protected.With("zip", jose.String("DEF"))
	}
	to = make([]jwe.Addressee, len(keys))
	for i, k := range keys {
		if err := k.CheckEncrypts(); err != nil {
			return options, nil, err
		}
		v, err := k.WritingVersion()
		if err != nil {
			return options, nil, err
		}
		to[i].Key = v.JOSEKey()
		if len(keys) == 1 {
			// With one recipient, everything about it can be protected.
			options.Protected, options.Segment, err = p.header(k, v, req.Headers, options.Protected)
			return options, to, err
		}
		own, _, err := p.header(k, v, req.Headers, nil)
		if err != nil {
			return options, nil, err
		}
		to[i].Header = own.Without("enc")
	}
	options.Protected = slices.Concat(jose.Object{{Name: "enc", Value: jose.String(keys[0].Encryption)}}, options.Protected)
	return options, to, p.checkWritten(options.Protected)
}
