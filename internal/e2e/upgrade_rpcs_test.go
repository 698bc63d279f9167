package e2e

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// shareEveryRPC has one replica write and the other read, so that doing it both
// ways takes every RPC through each. It returns artifacts that stay readable.
func shareEveryRPC(writer, reader *replica, prefix string) []artifact {
	return slices.Concat(
		shareSigning(writer, reader, prefix+"-signing"),
		shareEncryption(writer, reader, prefix+"-encryption"),
		shareTransfer(writer, reader, prefix+"-imported"),
		shareLifecycle(writer, reader, prefix+"-lifecycle"),
	)
}

// succeeds returns a check of a call that ends the test, where [expect.Must]
// would end all tests and leave their servers running.
func succeeds(t *testing.T) func(any, error) {
	return func(_ any, err error) {
		t.Helper()
		expect.OK(t, err)
	}
}

func shareSigning(writer, reader *replica, key string) []artifact {
	t, ctx, ok := writer.t, writer.t.Context(), succeeds(writer.t)
	ok(writer.CreateKey(ctx, key, client.KeySpec{Algorithm: "ES256"}, &client.KeyPolicy{Allow: []string{"digest"}}))
	made := []artifact{writer.sign(key)}
	writer.rotate(key)
	made = append(made, writer.sign(key))
	reader.checkOpens(made...)

	token, err := writer.SignJWT(ctx, key, `{"sub":"someone"}`, nil)
	expect.OK(t, err)
	ok(reader.VerifyJWT(ctx, key, token, nil, &client.VerifyJWTOptions{Subject: "someone"}))

	detached, err := writer.SignDetached(ctx, key, strings.NewReader(key), nil)
	expect.OK(t, err)
	ok(reader.VerifyDetached(ctx, key, detached, strings.NewReader(key), nil))
	ok(writer.GetLimits(ctx))
	ok(writer.CheckCreateKey(ctx, key+"-checked", client.KeySpec{Algorithm: "ES256"}, nil))

	expect.Eventually(t, "the same public keys", func() bool { return publicKeys(reader, key) == publicKeys(writer, key) })
	signer, err := reader.NewSigner(ctx, key)
	expect.OK(t, err)
	digest := sha256.Sum256([]byte(key))
	signature, err := signer.Sign(rand.Reader, digest[:], crypto.SHA256)
	expect.OK(t, err)
	expect.Equal(t, "the digest's signature", ecdsa.VerifyASN1(signer.Public().(*ecdsa.PublicKey), digest[:], signature), true)
	return made
}

func publicKeys(r *replica, key string) string {
	keys, err := r.GetPublicKeys(r.t.Context(), key)
	expect.OK(r.t, err)
	return string(keys.JWKS)
}

func shareEncryption(writer, reader *replica, key string) []artifact {
	t, ctx, ok := writer.t, writer.t.Context(), succeeds(writer.t)
	writer.create(key, "A256KW")
	first := writer.encrypt(key)
	reader.rotate(key)
	rewrapped, err := reader.Rewrap(ctx, key, first.object, nil)
	expect.OK(t, err)
	writer.checkOpens(artifact{key, rewrapped})

	dataKey, err := writer.GenerateDataKey(ctx, key, nil)
	expect.OK(t, err)
	plaintext, err := open(ctx, reader.Client, key, dataKey.JWE)
	expect.OK(t, err)
	expect.Equal(t, "the data key", plaintext, string(dataKey.Plaintext))

	batch := writer.NewBatch()
	queued := batch.Encrypt(key, []byte(key), nil)
	expect.OK(t, batch.Run(ctx))
	batched, err := queued.Get()
	expect.OK(t, err)
	stream, err := reader.NewStream(ctx)
	expect.OK(t, err)
	ok(stream.Decrypt(key, batched, nil).Get())
	expect.OK(t, stream.Close())
	return []artifact{first, {key, rewrapped}, {key, batched}}
}

func shareTransfer(writer, reader *replica, key string) []artifact {
	t, ctx, ok := writer.t, writer.t.Context(), succeeds(writer.t)
	passphrase := []byte("correct horse battery staple")
	ok(writer.ImportKey(ctx, key, []byte(rand.Text()+rand.Text()), &client.ImportOptions{
		Spec: client.KeySpec{Algorithm: "HS256"}, Policy: client.KeyPolicy{Allow: []string{"export"}}, Format: client.ImportRaw,
	}))
	signed := writer.sign(key)
	exported, err := reader.ExportKey(ctx, key, &client.ExportOptions{Passphrase: passphrase})
	expect.OK(t, err)
	ok(writer.ImportKey(ctx, key+"-copy", []byte(exported), &client.ImportOptions{Passphrase: passphrase}))
	ok(reader.Verify(ctx, key+"-copy", signed.object, nil))
	ok(writer.RevokeKeyVersion(ctx, key+"-copy", client.VersionSelector{All: true}))
	expect.Eventually(t, "the revocation", func() bool { return expect.Err(reader.Verify(ctx, key+"-copy", signed.object, nil)) != nil })
	return []artifact{signed}
}

func shareLifecycle(writer, reader *replica, key string) []artifact {
	t, ctx, ok := writer.t, writer.t.Context(), succeeds(writer.t)
	writer.create(key, "A256KW")
	made, first := writer.encrypt(key), client.VersionSelector{Version: 1}

	// A request has one effect, whichever replica is asked again.
	once := client.ContextWithRequestID(ctx, key)
	expect.OK(t, writer.tryRotate(once, key))
	expect.OK(t, reader.tryRotate(once, key))

	const period = 1000 * time.Hour
	ok(writer.UpdateKey(ctx, key, client.KeyUpdate{Policy: client.KeyPolicy{RotationPeriod: period}, Fields: []string{"rotation_period"}}))
	ok(writer.DisableKeyVersion(ctx, key, first))
	reader.awaitRefusal(made, client.ErrKeyDisabled)
	k, err := reader.GetKey(ctx, key)
	expect.OK(t, err)
	expect.Equal(t, "versions", k.VersionCount, 2)
	expect.Equal(t, "the rotation period", k.Policy.RotationPeriod, period)

	ok(writer.DestroyKeyVersion(ctx, key, first))
	expect.Eventually(t, "the destruction to be scheduled", func() bool { return stateOfFirstVersion(reader, key) == client.StateDestroyScheduled })
	ok(reader.RestoreKeyVersion(ctx, key, first))
	expect.Eventually(t, "the version to be restored", func() bool { return stateOfFirstVersion(writer, key) == client.StateDisabled })
	ok(writer.EnableKeyVersion(ctx, key, first))
	reader.checkOpens(made)

	trusted := key + "-trusted"
	ok(writer.CreateKey(ctx, trusted, client.KeySpec{Algorithm: "ES256"}, &client.KeyPolicy{Trust: client.Trust{Issuer: "https://" + writer.httpAddr}}))
	expect.Eventually(t, "the key to be listed", func() bool { return lists(reader, trusted) })
	expect.OK(t, writer.DeleteKey(ctx, trusted, nil))
	expect.Eventually(t, "the key to be gone", func() bool { return !lists(reader, trusted) })

	expect.Equal(t, "actions", auditedActions(reader, key), auditedActions(writer, key))
	expect.Equal(t, "events", len(strings.Fields(auditedActions(reader, key))), 7)
	return []artifact{made}
}

func stateOfFirstVersion(r *replica, key string) client.State {
	for v, err := range r.ListKeyVersions(r.t.Context(), key) {
		expect.OK(r.t, err)
		if v.Version == 1 {
			return v.State
		}
	}
	return ""
}

func lists(r *replica, key string) bool {
	for k, err := range r.ListKeys(r.t.Context()) {
		expect.OK(r.t, err)
		if k.Name == key {
			return true
		}
	}
	return false
}

func auditedActions(r *replica, key string) (actions string) {
	for e, err := range r.ListAuditEvents(r.t.Context(), key) {
		expect.OK(r.t, err)
		actions += e.Action + " "
	}
	return actions
}
