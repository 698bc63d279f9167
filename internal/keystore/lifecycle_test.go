package keystore_test

import (
	"context"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

func version(n uint32) key.Target { return key.Target{Version: n} }

var everything = key.Target{All: true, Force: true}

func (f *fixture) createWith(name, algorithm string, p key.Policy) {
	f.t.Helper()
	f.must(f.Create(f.ctx, on(name), key.Spec{Algorithm: algorithm}, p))
}

func (f *fixture) setPolicy(name string, p key.Policy) error {
	return expect.Err(f.Update(f.ctx, on(name), "", func(key.Policy) key.Policy { return p }))
}

func TestRotationByPeriod(t *testing.T) {
	f := newFixture(t)
	f.createWith("sig", "ES256", key.Policy{RotationPeriod: day, Retention: week})
	f.createWith("enc", "A256KW", key.Policy{RotationPeriod: day})
	signed, encrypted := f.sign("sig"), f.encrypt("enc")
	f.pass(day - time.Second)
	f.hasStates("sig", "primary next")
	f = f.reopen()
	f.pass(time.Second)
	f.hasStates("sig", "retired primary next")

	// Periods that passed while the server was down make one rotation.
	f.pass(week - time.Second)
	f.publishes("sig", 3, 4, 2, 1)
	f.pass(time.Second)
	f.publishes("sig", 3, 4, 2)
	f.pass(1000 * day)
	f.hasStates("enc", "retired retired retired primary")
	expect.OK(t, f.verify("sig", signed))
	expect.OK(t, f.decrypt("enc", encrypted))
}

func TestAPeriodNeverSurprisesAVerifier(t *testing.T) {
	f := newFixture(t)
	f.createWith("a", "ES256", key.Policy{RotationPeriod: time.Second, Allow: []string{"export"}})
	passphrase := []byte("passphrase")
	file := expect.Must(f.Export(f.ctx, on("a"), operation.ExportRequest{Version: 1, Passphrase: passphrase}))
	expect.Must(f.Import(f.ctx, on("imported"), operation.ImportRequest{Data: file, Passphrase: passphrase, Policy: key.Policy{RotationPeriod: time.Second}}))
	f.pass(time.Second)
	f.pass(maxAge)
	f.hasStates("a", "retired primary next")
	f.hasStates("imported", "primary next")
	f.pass(time.Second)
	f.hasStates("a", "retired retired primary next")
	f.hasStates("imported", "retired primary next")

	public := expect.Must(f.PublicSet(f.get("a"))).JSON
	expect.Refused(t, expect.Err(f.Import(f.ctx, on("public"), operation.ImportRequest{Data: public, Policy: key.Policy{RotationPeriod: day}})), fault.NotAllowed, "only public")
	expect.Must(f.Import(f.ctx, on("public"), operation.ImportRequest{Data: public}))
	expect.Refused(t, f.setPolicy("public", key.Policy{RotationPeriod: day}), fault.NotAllowed, "only public")
}

func TestAVersionIsPublishedWhileItsTokensLive(t *testing.T) {
	f := newFixture(t)
	sign := func(name string, ttl time.Duration) error {
		return expect.Err(f.SignJWT(f.ctx, operation.SignJWTRequest{Key: name, TTL: ttl}))
	}
	short := key.Policy{Retention: time.Minute}
	f.createWith("short", "ES256", short)
	expect.OK(t, sign("short", 0))
	expect.Refused(t, sign("short", 61*time.Second), fault.ClaimMismatch, "retention")

	f.createWith("profiled", "ES256", key.Policy{Retention: time.Minute, Profile: jwt.Profile{MaxLifetime: day}})
	f.createWith("shortened", "ES256", key.Policy{Retention: day})
	f.create("unbounded", "ES256")
	for _, name := range []string{"profiled", "shortened", "unbounded"} {
		expect.OK(t, sign(name, day))
		expect.OK(t, f.setPolicy(name, short))
		f.rotate(name)
	}
	f.pass(day - time.Second)
	f.publishes("profiled", 2, 3, 1)
	f.publishes("shortened", 2, 3, 1)
	f.pass(time.Second)
	f.publishes("profiled", 2, 3)
	f.publishes("shortened", 2, 3)
	f.publishes("unbounded", 2, 3, 1)

	f.create("enc", "ECDH-ES")
	expect.Refused(t, f.setPolicy("enc", short), fault.InvalidRequest, "signing key")
	expect.Refused(t, f.setPolicy("short", key.Policy{RotationPeriod: -day}), fault.InvalidRequest, "whole seconds")
	expect.Refused(t, f.setPolicy("short", key.Policy{Retention: time.Minute, Profile: jwt.Profile{DefaultLifetime: day}}), fault.InvalidRequest, "retention")
}

func TestDisableAndEnable(t *testing.T) {
	f := newFixture(t)
	f.create("k", "ES256")
	object := f.sign("k")
	expect.Refused(t, expect.Err(f.Disable(f.ctx, on("k"), version(1))), fault.NotAllowed, "primary")
	expect.Refused(t, expect.Err(f.Destroy(f.ctx, on("k"), key.Target{All: true})), fault.NotAllowed, "primary")
	expect.Refused(t, expect.Err(f.Disable(f.ctx, on("k"), version(9))), fault.KeyNotFound, "no version 9")
	expect.Refused(t, expect.Err(f.Disable(f.ctx, on("k"), key.Target{})), fault.InvalidRequest)
	f.hasStates("k", "primary next")

	f.must(f.Disable(f.ctx, on("k"), version(2)))
	f.hasStates("k", "primary disabled next")
	f.must(f.Disable(f.ctx, on("k"), everything))
	expect.Refused(t, f.verify("k", object), fault.KeyDisabled)
	expect.Refused(t, expect.Err(f.Sign(f.ctx, operation.SignRequest{Key: "k"})), fault.KeyDisabled, "no primary")
	f.publishes("k")

	f.must(f.Enable(f.ctx, on("k"), version(3)))
	f.hasStates("k", "disabled disabled retired")
	f.must(f.Enable(f.ctx, on("k"), version(1)))
	f.reopen().hasStates("k", "primary disabled retired next")
	expect.OK(t, f.verify("k", object))
}

// A shredder counts what it destroys, and can fail to.
type shredder struct {
	software.Provider
	destroyed int
	err       error
}

func (s *shredder) Destroy(context.Context, provider.Handle) error {
	if s.err == nil {
		s.destroyed++
	}
	return s.err
}

func TestDestroyRestoreAndDelete(t *testing.T) {
	p := new(shredder)
	f := newFixture(t, func(o *keystore.Options) { o.Providers["software"] = p })
	f.create("k", "A256KW")
	object := f.encrypt("k")
	f.rotate("k")

	f.must(f.Destroy(f.ctx, on("k"), version(1)))
	expect.Refused(t, f.decrypt("k", object), fault.KeyDisabled, "destroy-scheduled")
	expect.Refused(t, expect.Err(f.Enable(f.ctx, on("k"), version(1))), fault.NotAllowed, "cannot enable")
	f.pass(week - time.Second)
	f.must(f.Restore(f.ctx, on("k"), version(1)))
	f.pass(week)
	f.must(f.Enable(f.ctx, on("k"), version(1)))
	expect.OK(t, f.decrypt("k", object))

	for _, step := range []func(context.Context, keystore.Request, key.Target) (key.Result, error){f.Enable, f.Disable, f.Destroy} {
		f.must(step(f.ctx, on("k"), everything))
		expect.Refused(t, f.Delete(f.ctx, on("k"), ""), fault.NotAllowed, "destroy every version")
	}
	p.err = provider.ErrUnavailable
	f = f.reopen()
	f.pass(week)
	f.hasStates("k", "destroyed destroyed")
	expect.Refused(t, expect.Err(f.Restore(f.ctx, on("k"), version(1))), fault.NotAllowed, "cannot restore")
	expect.Refused(t, f.Delete(f.ctx, on("k"), ""), fault.NotAllowed, "material")
	p.err = nil
	f.pass(time.Minute)
	expect.Equal(t, "destroyed", p.destroyed, 2)

	once := keystore.Request{Key: "k", ID: "once"}
	expect.Refused(t, f.Delete(f.ctx, once, "1"), fault.Conflict)
	expect.OK(t, f.Delete(f.ctx, once, ""))
	expect.OK(t, f.Delete(f.ctx, once, ""))
	expect.Refused(t, expect.Err(f.reopen().Get(f.ctx, "k")), fault.KeyNotFound)
	f.create("k", "ES256")
	expect.OK(t, f.Delete(f.ctx, once, "")) // A late retry does not touch the namesake.
	f.reopen().hasStates("k", "primary next")
}

func TestADestroyedVersionCanBeImportedAgain(t *testing.T) {
	f := newFixture(t)
	file := operation.ImportRequest{Data: []byte(`{"kty":"oct","alg":"A128KW","kid":"a","k":"GawgguFyGrWKav7AX4VKUg"}`)}
	expect.Must(f.Import(f.ctx, on("k"), file))
	object := f.encrypt("k")
	f.must(f.Destroy(f.ctx, on("k"), everything))
	f.pass(week)
	expect.Must(f.Import(f.ctx, on("k"), file))
	expect.OK(t, f.reopen().decrypt("k", object))
}

func TestAScheduledRotationDoesNotUndoADisable(t *testing.T) {
	f := newFixture(t)
	f.create("k", "ES256")
	f.rotate("k")
	f.rotate("k")
	f.must(f.Disable(f.ctx, on("k"), key.Target{Version: 2, Force: true}))
	f.pass(day)
	f.hasStates("k", "retired disabled next")
}
