package client_test

import (
	"crypto/ecdsa"
	"crypto/sha256"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
)

func TestUsedTellsTheVersion(t *testing.T) {
	s, ctx, digest := servertest.Start(t), t.Context(), sha256.Sum256(nil)
	s.Create("sig", "ES256", "digest")
	s.Create("box", "A256KW")
	old := expect.Must(s.Encrypt(ctx, "box", nil, nil))
	sig, box := expect.Must(s.RotateKey(ctx, "sig", nil)).Key.Primary, expect.Must(s.RotateKey(ctx, "box", nil)).Key.Primary

	var used [10]client.UsedVersion
	expect.Must(s.Sign(ctx, "sig", nil, &client.SignOptions{Used: &used[0]}))
	expect.Must(s.SignJWT(ctx, "sig", "{}", &client.SignJWTOptions{Used: &used[1]}))
	expect.Must(s.SignDigest(ctx, "sig", digest[:], &client.SignDigestOptions{Used: &used[2]}))
	expect.Must(s.Encrypt(ctx, "box", nil, &client.EncryptOptions{Used: &used[6]}))
	expect.Must(s.Rewrap(ctx, "box", old, &client.RewrapOptions{Used: &used[7]}))
	b := s.NewBatch()
	b.Sign("sig", nil, &client.SignOptions{Used: &used[3]})
	b.SignJWT("sig", "{}", &client.SignJWTOptions{Used: &used[4]})
	batched := b.SignDigest("sig", digest[:], &client.SignDigestOptions{Used: &used[5]})
	b.Encrypt("box", nil, &client.EncryptOptions{Used: &used[8]})
	b.Rewrap("box", old, &client.RewrapOptions{Used: &used[9]})
	expect.OK(t, b.Run(ctx))
	for i, u := range used {
		want := map[bool]*client.KeyVersion{true: sig, false: box}[i < 6]
		expect.Equal(t, "used", u, client.UsedVersion{Version: 2, KeyID: want.KeyID})
	}

	public, stream := expect.Must(s.NewSigner(ctx, "sig")).Public().(*ecdsa.PublicKey), expect.Must(s.NewStream(ctx))
	for _, result := range []*client.Result[[]byte]{batched, stream.SignDigest("sig", digest[:], nil)} {
		expect.Equal(t, "it verifies", ecdsa.VerifyASN1(public, digest[:], expect.Must(result.Get())), true)
	}
	expect.Refused(t, expect.Err(stream.SignDigest("sig", digest[:], &client.SignDigestOptions{Version: 1}).Get()), client.ErrNotAllowed)
}
