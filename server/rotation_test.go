package server_test

import (
	"strings"
	"testing"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
)

func TestTheTimeFromPublishingToSigning(t *testing.T) {
	for config, want := range map[string]time.Duration{
		"{}": 30 * time.Minute, "jwks_max_age: 5m": 5 * time.Minute, "jwks_max_age: 2h": 2 * time.Hour,
		"publish_ahead: 10m": 10 * time.Minute, "{jwks_max_age: 1m, publish_ahead: 1h}": time.Hour,
	} {
		s := servertest.Start(t, newSite(t, config).option())
		s.Create("k", "ES256")
		next := expect.Must(s.RotateKey(t.Context(), "k", nil)).Key.Next
		scheduled := expect.Must(s.RotateKey(t.Context(), "k", nil)).Scheduled
		expect.Equal(t, config, scheduled.Sub(next.Created).Round(time.Minute), want)
	}
}

func TestTheFirstRotationOfAnImportedKeyCanWait(t *testing.T) {
	s, ctx := servertest.Start(t, newSite(t, "jwks_max_age: 1s").option()), t.Context()
	for _, name := range []string{"waits", "now"} {
		expect.Must(s.ImportKey(ctx, name, []byte(certtest.NewCA().KeyPEM()), &client.ImportOptions{Spec: es256}))
	}
	now := expect.Must(s.RotateKey(ctx, "now", nil)).Key
	expect.Equal(t, "primary", now.Primary.Version, 2)
	expect.Contains(t, strings.Join(now.Warnings, ""), "--publish-first")

	expect.Refused(t, expect.Err(s.RotateKey(ctx, "waits", &client.RotateOptions{PublishFirst: true, Immediate: true})), client.ErrInvalidRequest, "both")
	rotation := expect.Must(s.RotateKey(ctx, "waits", &client.RotateOptions{PublishFirst: true}))
	expect.Equal(t, "primary", rotation.Key.Primary.Version, 1)
	expect.Contains(t, s.Get("/v1/keys/waits/jwks.json").Body, rotation.Key.Next.KeyID)
	expect.Eventually(t, "the promotion", func() bool { return expect.Must(s.GetKey(ctx, "waits")).Primary.Version == 2 })
	expect.Equal(t, "it waited", time.Now().Before(rotation.Scheduled), false)
}
