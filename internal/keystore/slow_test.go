package keystore_test

import (
	"context"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestSlowWorkWaitsItsTurn(t *testing.T) {
	var refusal error
	f := newFixture(t, func(o *keystore.Options) {
		o.SlowWork = func(context.Context) (func(), error) { return func() {}, refusal }
	})
	f.createWith("pbes2", "PBES2-HS256+A128KW", key.Policy{Allow: []string{"export"}})
	object := f.encrypt("pbes2")
	refusal = fault.Overloaded
	for _, err := range []error{
		f.decrypt("pbes2", object),
		expect.Err(f.Create(f.ctx, on("rsa"), key.Spec{Algorithm: "RS256"}, key.Policy{})),
		expect.Err(f.Import(f.ctx, on("file"), operation.ImportRequest{})),
		expect.Err(f.Export(f.ctx, on("pbes2"), operation.ExportRequest{})),
	} {
		expect.Refused(t, err, fault.Overloaded)
	}
	f.create("quick", "ES256")
}
