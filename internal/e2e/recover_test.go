package e2e

import (
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	gojose "github.com/go-jose/go-jose/v4"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// version returns the version of a key that has a kid.
func (r *replica) version(key, kid string) *client.KeyVersion {
	r.t.Helper()
	versions := r.versions(key)
	i := slices.IndexFunc(versions, func(v *client.KeyVersion) bool { return v.KeyID == kid })
	if i < 0 {
		r.t.Fatalf("%q has no version with the kid %q", key, kid)
	}
	return versions[i]
}

func TestRecoveryCallsOffADestructionWhateverItsSettings(t *testing.T) {
	t.Parallel()
	l, ctx := newLossy(t, "--set", "destroy_wait=30d"), t.Context()
	made, first := createCards(l.a), client.VersionSelector{Version: 1}
	kid := l.a.primary("cards").KeyID
	l.a.rotate("cards")
	expect.Must(l.a.DestroyKeyVersion(ctx, "cards", first))
	l.part()
	expect.Must(l.a.RestoreKeyVersion(ctx, "cards", first))
	l.failOver()
	l.a.awaitFork()

	l.recoverA()
	expect.Equal(t, "the state", l.a.version("cards", kid).State, client.StateDisabled)
	expect.OK(t, expect.Err(l.a.EnableKeyVersion(ctx, "cards", first)))
	l.a.checkOpens(made...)
}

// secretOf returns what an exported JWK holds.
func secretOf(export string, passphrase []byte) []byte {
	object := expect.Must(gojose.ParseEncryptedCompact(export, []gojose.KeyAlgorithm{gojose.PBES2_HS256_A128KW, gojose.PBES2_HS512_A256KW},
		[]gojose.ContentEncryption{gojose.A256GCM}))
	var jwk gojose.JSONWebKey
	if err := jwk.UnmarshalJSON(expect.Must(object.Decrypt(passphrase))); err != nil {
		panic(err)
	}
	return jwk.Key.([]byte)
}

func TestRecoveryKnowsASecretThatWasRevokedMeanwhile(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ key, algorithm string }{
		"in the same key":       {key: "sessions"},
		"in another key":        {key: "rescued"},
		"for another algorithm": {key: "rescued", algorithm: "A256KW"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l, ctx, passphrase := newLossy(t), t.Context(), []byte("a long enough passphrase")
			expect.Must(l.a.CreateKey(ctx, "sessions", client.KeySpec{Algorithm: "HS256"}, &client.KeyPolicy{Allow: []string{"export"}}))
			kept := l.a.sign("sessions")
			l.part()
			l.a.rotate("sessions")
			signed := l.a.sign("sessions")
			export := expect.Must(l.a.ExportKey(ctx, "sessions", &client.ExportOptions{Version: 2, Passphrase: passphrase}))
			l.failOver()
			l.a.awaitFork()

			file, options := []byte(export), &client.ImportOptions{Passphrase: passphrase}
			if c.algorithm != "" {
				file, options = secretOf(export, passphrase), &client.ImportOptions{Format: client.ImportRaw, Spec: client.KeySpec{Algorithm: c.algorithm}}
			}
			b := l.start(l.standby)
			imported := b.importKey(c.key, file, options).Versions[0]
			expect.Must(b.RevokeKeyVersion(ctx, c.key, client.VersionSelector{Version: imported.Version}))

			l.recoverA()
			l.a.checkRevoked(signed)
			l.a.checkOpens(kept)
		})
	}
}

// failOverAndBack leaves the store with all that the replica saw, including the
// key "cards". It returns a copy of the file that the replica saved meanwhile.
func (l *lossy) failOverAndBack() (saved string) {
	l.part()
	made := createCards(l.a)
	l.failOver()
	l.a.awaitFork()
	saved = copyAway(l.t, l.a.lostFiles()[0])
	l.standby.Stop()
	l.primary.Resume()
	l.a.awaitHealthy()
	l.a.checkOpens(made...)
	return saved
}

func TestFailingBackLeavesNothingToRecover(t *testing.T) {
	t.Parallel()
	l := newLossy(t)
	l.failOverAndBack()
	expect.Eventually(t, "the server to delete its file of lost writes", func() bool { return len(l.a.lostFiles()) == 0 })
	l.restart()
	l.a.awaitHealthy()
	l.a.checkNeverForked()
}

func TestANeedlessRecoveryBringsNoDeletedKeyBack(t *testing.T) {
	t.Parallel()
	l, ctx := newLossy(t, "--set", "destroy_wait=1s"), t.Context()
	saved := l.failOverAndBack()
	expect.Must(l.a.DestroyKeyVersion(ctx, "cards", client.VersionSelector{All: true, Force: true}))
	expect.Eventually(t, "the destruction", func() bool { return l.a.versions("cards")[0].State == client.StateDestroyed })
	expect.OK(t, l.a.DeleteKey(ctx, "cards", nil))

	output := l.begin(l.primary, "recover", saved).checkStatus(t, 0).output()
	expect.Contains(t, strings.ToLower(output), "nothing was lost")
	expect.Refused(t, expect.Err(l.start(l.primary).GetKey(ctx, "cards")), client.ErrKeyNotFound)
}

func TestADryRunRecoversNothing(t *testing.T) {
	t.Parallel()
	l, ctx := newLossy(t), t.Context()
	l.a.create("orders", "A256KW")
	l.part()
	lost := createCards(l.a)
	l.failOver()
	l.a.awaitFork()
	b := l.start(l.standby)
	events := count(b.ListAuditEvents(ctx, ""))

	expect.Contains(t, l.begin(l.standby, "recover", "--dry-run", l.a.lostFiles()[0]).checkStatus(t, 0).output(), "cards")
	expect.Refused(t, expect.Err(b.GetKey(ctx, "cards")), client.ErrKeyNotFound)
	expect.Equal(t, "audit events", count(b.ListAuditEvents(ctx, "")), events)
	expect.Equal(t, "readiness", l.a.status("/readyz"), http.StatusServiceUnavailable)

	l.recoverA()
	b.checkOpens(lost...)
}

func TestRecoveryOnlyPrintsALostChangeOfPolicy(t *testing.T) {
	t.Parallel()
	const day = 24 * time.Hour
	l, ctx := newLossy(t), t.Context()
	expect.Must(l.a.CreateKey(ctx, "orders", client.KeySpec{Algorithm: "A256KW"}, &client.KeyPolicy{RotationPeriod: 30 * day}))
	l.part()
	expect.Must(l.a.UpdateKey(ctx, "orders", client.KeyUpdate{Policy: client.KeyPolicy{RotationPeriod: 90 * day}, Fields: []string{"rotation_period"}}))
	l.failOver()
	l.a.awaitFork()

	expect.Contains(t, l.recoverA(), "orders", "rotation_period", "90d")
	expect.Equal(t, "the rotation period", expect.Must(l.a.GetKey(ctx, "orders")).Policy.RotationPeriod, 30*day)
}

func TestRecoveryBringsBackARenewedCertificate(t *testing.T) {
	t.Parallel()
	l, ca := newLossy(t), certtest.NewCA()
	first := ca.Issue("receipts.example")
	renewed := ca.IssueFor(first.Key, "receipts.example")
	publishes := func(c *certtest.Cert) bool {
		set := expect.Must(l.a.GetPublicKeys(t.Context(), "receipts")).JWKS
		return strings.Contains(string(set), base64.StdEncoding.EncodeToString(c.Raw))
	}
	l.a.importKey("receipts", []byte(first.KeyPEM()+first.PEM()), &client.ImportOptions{Spec: client.KeySpec{Algorithm: "ES256"}})
	l.part()
	l.a.importKey("receipts", []byte(renewed.KeyPEM()+renewed.PEM()), nil)
	expect.Equal(t, "the renewal is published before the failover", publishes(renewed), true)
	l.failOver()
	l.a.awaitFork()

	l.recoverA()
	expect.Equal(t, "the renewal is published after the recovery", publishes(renewed), true)
	expect.Equal(t, "versions", len(l.a.versions("receipts")), 1)
}

func TestARenumberedVersionKeepsItsCounts(t *testing.T) {
	t.Parallel()
	for _, fate := range []string{"resumes", "is killed"} {
		t.Run("the replica "+fate, func(t *testing.T) {
			t.Parallel()
			const writes = 7
			l := newLossy(t)
			l.a.create("orders", "A256KW")
			l.part()
			l.a.rotate("orders")
			for range writes {
				l.a.encrypt("orders")
			}
			expect.Eventually(t, "the count", func() bool { return l.a.primary("orders").Writes == writes })
			lost := l.a.primary("orders")
			l.failOver()
			l.a.awaitFork()
			b := l.start(l.standby)
			b.rotate("orders")
			b.stop()

			if fate == "resumes" {
				l.recoverA()
				l.a.stop() // It saves its counts, and must not add them a second time.
			} else {
				l.a.kill()
				l.recoverFrom(l.a, l.standby)
			}
			c := l.start(l.standby)
			recovered := c.version("orders", lost.KeyID)
			expect.Equal(t, "the number", recovered.Version, lost.Version+1)
			expect.Equal(t, "its writes", recovered.Writes, writes)
			expect.Equal(t, "the writes of the version that took its number", c.primary("orders").Writes, 0)
		})
	}
}
