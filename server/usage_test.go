package server_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

func TestEveryOperationIsCountedAndKept(t *testing.T) {
	t.Parallel()
	dir, ctx, data := t.TempDir(), t.Context(), make([]byte, 32)
	s := servertest.StartIn(t, dir)
	s.Create("signs", "ES256", "digest")
	for _, name := range []string{"seals", "moved", "idle"} {
		s.Create(name, "A256KW")
	}
	expect.Must(s.Verify(ctx, "signs", expect.Must(s.Sign(ctx, "signs", data, nil)), nil))
	expect.Must(s.SignDigest(ctx, "signs", data, nil))
	nested := expect.Must(s.SignJWT(ctx, "signs", map[string]any{}, &client.SignJWTOptions{EncryptionKey: "seals"}))
	expect.Must(s.VerifyJWT(ctx, "signs", nested, nil, &client.VerifyJWTOptions{DecryptionKey: "seals"}))
	expect.Must(s.Encrypt(ctx, "seals", data, &client.EncryptOptions{AdditionalKeys: []string{"moved"}}))
	expect.Must(s.Rewrap(ctx, "seals", expect.Must(s.GenerateDataKey(ctx, "seals", nil)).JWE, &client.RewrapOptions{DestinationKey: "moved"}))
	s.Stop()

	var got []string
	for k, err := range servertest.StartIn(t, dir).ListKeys(ctx) {
		expect.OK(t, err)
		got = append(got, fmt.Sprint(k.Name, " ", k.Primary.Writes, k.Primary.Reads, !k.LastUsed.IsZero() && k.LastUsed.Equal(k.Primary.LastUsed)))
	}
	expect.Equal(t, "usage", fmt.Sprint(got), "[idle 0 0 false moved 2 0 true seals 3 2 true signs 3 2 true]")
}

func TestAskingForAVersionThatAwaitsDestructionShows(t *testing.T) {
	t.Parallel()
	s, ctx := servertest.Start(t), t.Context()
	s.Create("cards", "A256KW")
	object := expect.Must(s.Encrypt(ctx, "cards", nil, nil))
	expect.Must(s.RotateKey(ctx, "cards", nil))
	expect.Contains(t, fmt.Sprint(expect.Must(s.DestroyKeyVersion(ctx, "cards", client.VersionSelector{Version: 1})).Warnings), "has used version 1")
	expect.Refused(t, expect.Err(s.Decrypt(ctx, "cards", object, nil)), client.ErrKeyDisabled)
	var refused []uint64
	for v, err := range s.ListKeyVersions(ctx, "cards") {
		expect.OK(t, err)
		refused = append(refused, v.RefusedUses)
	}
	expect.Equal(t, "refused uses", slices.Equal(refused, []uint64{0, 1}), true)
	expect.Contains(t, s.Log.String(), "awaits destruction", "key=cards version=1", "principal=admin")
	expect.Contains(t, s.Get("/metrics").Body, "signet_destroy_scheduled_uses_total 1\n")
}

func TestADirKeyRotatesByItself(t *testing.T) {
	t.Parallel()
	s, ctx := servertest.Start(t, server.WithSetting("limits.messages_per_version", "1000")), t.Context()
	s.Create("cards", "dir")
	for range 1000 {
		expect.Must(s.Encrypt(ctx, "cards", nil, nil))
	}
	expect.Eventually(t, "a rotation", func() bool { return expect.Must(s.GetKey(ctx, "cards")).Primary.Version == 2 })
}
