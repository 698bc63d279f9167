package keystore_test

import (
	"context"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

func TestAnOutageHoldsUpNoRevocation(t *testing.T) {
	f, c, _ := inCloud(t)
	f.create("k", "HS256")
	secret := expect.Must(software.Provider{}.Export(f.ctx, provider.Spec{}, c.live[f.get("k").Version(1).Label])).([]byte)
	f, c.denying = f.reopen(), true
	once := keystore.Request{Key: "k", ID: "once"}
	first := f.must(f.Revoke(f.ctx, once, version(1)))
	expect.Contains(t, warnings(first), "could not open version 1", "no primary version yet (denied")
	f.hasStates("k", "disabled")
	expect.Refused(t, expect.Err(f.Import(f.ctx, on("k"), rawSecret(secret))), fault.ProviderUnavailable, "compared")

	c.denying = false
	expect.Refused(t, expect.Err(f.Import(f.ctx, on("k"), rawSecret(secret))), fault.NotAllowed, "revoked")
	f = f.reopen()
	f.pass(time.Minute)
	f.hasStates("k", "disabled primary")
	expect.Equal(t, "the answer", warnings(f.must(f.Revoke(f.ctx, once, version(1)))), warnings(first))
}

func TestAWithdrawalComesBeforeItsReplacement(t *testing.T) {
	for between, c := range map[string]struct {
		change key.Change
		after  string
	}{
		"disabled disabled": {key.Rotate(revocation), "disabled disabled primary next"},
		"disabled primary":  {key.Revoke(version(1)), "disabled primary next"},
		"primary disabled":  {key.Disable(version(2)), "primary disabled next"},
	} {
		f, cloud, _ := inCloud(t)
		f.create("k", "ES256")
		cloud.onMake = func() { f.reopen().hasStates("k", between) }
		for range 2 {
			result := f.must(f.Apply(f.ctx, keystore.Request{Key: "k", ID: "once"}, c.change))
			expect.Equal(t, "the answer has both versions", result.Key.Primary != nil && result.Key.Next != nil, true)
			f.hasStates("k", c.after)
		}
	}
}

func TestARevocationOvertakesARotationThatIsMakingMaterial(t *testing.T) {
	f, c, _ := inCloud(t)
	f.create("k", "HS256")
	f.rotate("k")
	c.onMake = func() {
		ctx, cancel := context.WithTimeout(f.ctx, time.Minute)
		defer cancel()
		f.must(f.Revoke(ctx, on("k"), version(1)))
	}
	f.rotate("k")
	f.hasStates("k", "disabled retired primary")
	c.has(t, 3, 3)
}

func TestDisablingAllCallsOffAReplacement(t *testing.T) {
	f, c, _ := inCloud(t)
	f.create("k", "HS256")
	c.denying = true
	f.must(f.Revoke(f.ctx, on("k"), everything))
	c.denying = false
	f.must(f.Disable(f.ctx, on("k"), everything))
	f.pass(day)
	f.hasStates("k", "disabled")
}

// A stuck provider makes RSA keys until it is told to stop, whatever the context says.
type stuck struct {
	software.Provider
	until *chan struct{}
}

func (p stuck) Generate(ctx context.Context, spec provider.Spec) (provider.Handle, error) {
	<-*p.until
	return p.Provider.Generate(ctx, spec)
}

func TestARevocationIsAnsweredThoughItsReplacementOutlastsTheCall(t *testing.T) {
	until := make(chan struct{})
	close(until)
	f := newFixture(t, func(o *keystore.Options) { o.Providers["software"] = stuck{until: &until} })
	f.create("k", "RSA-OAEP")
	until = make(chan struct{})
	ctx, cancel := context.WithTimeout(f.ctx, 4*time.Second)
	defer cancel()
	expect.Contains(t, warnings(f.must(f.Revoke(ctx, on("k"), everything))), "takes longer than this call")
	close(until)
	f.pass(time.Minute)
	f.hasStates("k", "disabled primary")
}
