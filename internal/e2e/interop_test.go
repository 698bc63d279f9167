package e2e

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/josetest"
)

// TestInteroperability holds the manual's table to the truth: each "yes" works in
// both directions and every format, and each "no" fails in the other library.
func TestInteroperability(t *testing.T) {
	expect.Long(t)
	t.Parallel()
	peers, c := libraries(t), serve(t, t.TempDir()).admin(t)
	listed := map[string]bool{}
	for _, row := range tableOf("standards.md", "## Interoperability") {
		algorithms, curves, _ := strings.Cut(row[0], " on ")
		for algorithm := range strings.SplitSeq(algorithms, ", ") {
			listed[algorithm] = true
			for curve := range strings.SplitSeq(curves, ", ") {
				for _, enc := range encryptionsFor(algorithm) {
					k := share(t, c, algorithm, curve, enc)
					for i, p := range peers {
						if err := k.exchange(t, p); (err == nil) != strings.HasPrefix(row[1+i], "yes") {
							t.Errorf("%s %s %s with library %d is %q, but: %v", algorithm, curve, enc, 1+i, row[1+i], err)
						}
					}
				}
			}
		}
	}
	expect.Equal(t, "algorithms in the table", len(listed), len(jwa.Algorithms()))
}

// encryptionsFor spares PBES2, which is slow by design, all but one.
func encryptionsFor(algorithm string) (all []string) {
	switch a := jwa.Lookup(algorithm); {
	case a.Signs():
		return []string{""}
	case a.KeyType == jwa.Passphrase:
		return []string{"A256GCM"}
	}
	for _, enc := range jwa.Encryptions() {
		all = append(all, enc.Name)
	}
	return all
}

// A sharedKey is material that Signet and the other libraries all have.
type sharedKey struct {
	client          *client.Client
	name, alg, enc  string
	public, private []byte // JWKs
}

func share(t *testing.T, c *client.Client, algorithm, curve, enc string) sharedKey {
	material := josetest.NewKey(algorithm, cmp.Or(curve, map[string]string{"dir": enc}[algorithm]))
	k := sharedKey{client: c, name: rand.Text(), alg: algorithm, enc: enc}
	k.private = expect.Must(jwk.Key{Public: material.Public, Private: material.Material}.Object()).JSON()
	k.public = k.private
	if material.Public != nil {
		k.public = expect.Must(jwk.PublicMembers(material.Public)).JSON()
	}
	expect.Must(c.ImportKey(t.Context(), k.name, k.private, &client.ImportOptions{
		Spec: client.KeySpec{Algorithm: algorithm, Encryption: enc}, Policy: client.KeyPolicy{Allow: []string{"rsa1_5"}},
	}))
	return k
}

// exchange returns the other library's error. Any of Signet's fails the test.
func (k sharedKey) exchange(t *testing.T, p library) error {
	const text = "Zoë <&>"
	ctx, toWrite, toRead := t.Context(), k.private, k.public
	if k.enc != "" {
		toWrite, toRead = toRead, toWrite
	}
	for _, format := range p.formats {
		j := job{Alg: k.alg, Enc: k.enc, Format: string(format), Key: toWrite, Payload: text}
		theirs, err := p.peer(j)
		if err != nil {
			return err
		}
		var got []byte
		if k.enc == "" {
			got = expect.Must(k.client.Verify(ctx, k.name, theirs, nil)).Payload
			j.Object = expect.Must(k.client.Sign(ctx, k.name, []byte(text), &client.SignOptions{Format: format}))
		} else if d, err := k.client.Decrypt(ctx, k.name, theirs, nil); err != nil {
			t.Errorf("%s: %v", theirs, err)
			return nil
		} else {
			got = d.Plaintext
			j.Object = expect.Must(k.client.Encrypt(ctx, k.name, []byte(text), &client.EncryptOptions{Format: format}))
		}
		expect.Equal(t, "what Signet read", string(got), text)
		j.Key = toRead
		if read, err := p.peer(j); err != nil || read != text {
			return errors.Join(err, fmt.Errorf("it read %q from the %s format", read, format))
		}
	}
	return nil
}
