package keystore_test

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestRotationPublishesAhead(t *testing.T) {
	f := newFixture(t)
	f.create("k", "ES256")
	f.publishes("k", 1, 2)
	old := f.sign("k")

	expect.Equal(t, "first rotation scheduled", f.rotate("k").Scheduled.IsZero(), true)
	f.hasStates("k", "retired primary next")
	f.publishes("k", 2, 3, 1)

	// A set fetched just before that rotation lacks version 3.
	f.pass(time.Minute)
	due := f.rotate("k").Scheduled
	expect.Equal(t, "scheduled for", due, epoch.Add(maxAge+time.Second))
	expect.Equal(t, "asked again", f.rotate("k").Scheduled, due)
	f = f.reopen()
	f.pass(maxAge - time.Minute)
	f.hasStates("k", "retired primary next")
	f.pass(time.Second)
	f.hasStates("k", "retired retired primary next")
	f.pass(time.Hour)
	f.hasStates("k", "retired retired primary next")
	expect.OK(t, f.verify("k", old))
}

func TestImmediateReplacesAScheduledRotation(t *testing.T) {
	f := newFixture(t)
	f.create("k", "EdDSA")
	f.rotate("k")
	f.rotate("k")
	k := f.must(f.Rotate(f.ctx, on("k"), key.Rotation{Immediate: true}))
	expect.Equal(t, "still scheduled", k.Scheduled.IsZero(), true)
	f.pass(time.Hour)
	f.hasStates("k", "retired retired primary next")
}

func TestRevoke(t *testing.T) {
	f := newFixture(t)
	f.create("sig", "ES256")
	older := f.sign("sig")
	f.rotate("sig")
	leaked := f.sign("sig")
	f.must(f.Rotate(f.ctx, on("sig"), key.Rotation{Revoke: true}))
	f.hasStates("sig", "retired disabled disabled primary next")
	f.publishes("sig", 4, 5, 1)
	expect.Refused(t, f.verify("sig", leaked), fault.KeyDisabled, "version 2")
	expect.OK(t, f.verify("sig", older))

	f.create("enc", "A256KW")
	leaked = f.encrypt("enc")
	f.must(f.Rotate(f.ctx, on("enc"), key.Rotation{Revoke: true}))
	expect.Refused(t, f.decrypt("enc", leaked), fault.KeyDisabled)
}

func TestOtherKeysRotateAtOnce(t *testing.T) {
	f := newFixture(t)
	for name, algorithm := range map[string]string{"mac": "HS256", "wrap": "A256KW", "agree": "ECDH-ES"} {
		f.create(name, algorithm)
		f.rotate(name)
		f.rotate(name)
		f.hasStates(name, "retired retired primary")
	}
	f.publishes("agree", 3)
}

func TestEveryVersionSurvivesARestart(t *testing.T) {
	f := newFixture(t)
	f.create("k", "A256KW")
	var objects [][]byte
	for range 20 {
		objects = append(objects, f.encrypt("k"))
		f.rotate("k")
	}
	for _, each := range []*fixture{f, f.reopen()} {
		for i, object := range objects {
			d, err := each.Decrypt(f.ctx, operation.DecryptRequest{Key: "k", Object: object})
			expect.OK(t, err)
			expect.Equal(t, "version", int(d.Use.Version), i+1)
		}
	}
}

func TestRequestID(t *testing.T) {
	f := newFixture(t)
	create := keystore.Request{Key: "k", ID: "create", Digest: "c"}
	rotate := keystore.Request{Key: "k", ID: "rotate", Digest: "r"}
	for range 2 {
		f.must(f.Create(f.ctx, create, key.Spec{Algorithm: "HS256"}, key.Policy{}))
		f.must(f.Rotate(f.ctx, rotate, key.Rotation{}))
		f = f.reopen()
	}
	f.hasStates("k", "retired primary")

	rotate.Digest = "revoke"
	expect.Refused(t, expect.Err(f.Rotate(f.ctx, rotate, key.Rotation{Revoke: true})), fault.InvalidRequest, "different change")
	rotate.ID = fmt.Sprintf("%0129d", 0)
	expect.Refused(t, expect.Err(f.Rotate(f.ctx, rotate, key.Rotation{})), fault.LimitExceeded)
}

func TestRetryOfAScheduledRotationAfterItHappened(t *testing.T) {
	f := newFixture(t)
	f.create("k", "ES256")
	f.rotate("k")
	f.rotate("k")
	retried := keystore.Request{Key: "k", ID: "once"}
	for range 2 {
		f.must(f.Rotate(f.ctx, retried, key.Rotation{}))
		f.pass(time.Hour)
		f.hasStates("k", "retired retired primary next")
	}
}

func TestConcurrentRotationsUnderTraffic(t *testing.T) {
	f := newFixture(t)
	f.create("k", "ES256")
	var group sync.WaitGroup
	for range 12 {
		group.Go(func() {
			object := f.sign("k")
			if err := errors.Join(expect.Err(f.Rotate(f.ctx, on("k"), key.Rotation{Immediate: true})), f.verify("k", object)); err != nil {
				t.Error(err)
			}
		})
	}
	group.Wait()
	expect.Equal(t, "versions", f.reopen().get("k").Count, 14)
}
