package keystore_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestCreateRefusals(t *testing.T) {
	f := newFixture(t)
	for _, c := range []struct {
		spec   key.Spec
		reason fault.Reason
		says   string
	}{
		{key.Spec{}, fault.InvalidRequest, "needs an algorithm"},
		{key.Spec{Algorithm: "none"}, fault.Unsupported, "ES256"},
		{key.Spec{Algorithm: "es256"}, fault.Unsupported, "did you mean ES256"},
		{key.Spec{Algorithm: "A256GCM"}, fault.Unsupported, "content encryption"},
		{key.Spec{Algorithm: "ES256", Encryption: "A256GCM"}, fault.InvalidRequest, "signature algorithm"},
		{key.Spec{Algorithm: "ES256", Curve: "P-384"}, fault.InvalidRequest, "works on P-256"},
		{key.Spec{Algorithm: "ES256", Bits: 2048}, fault.InvalidRequest, "no RSA size"},
		{key.Spec{Algorithm: "ES256", Provider: "hsm"}, fault.InvalidRequest, `"hsm"`},
		{key.Spec{Algorithm: "HS256", Curve: "P-256"}, fault.InvalidRequest, "no curve"},
		{key.Spec{Algorithm: "A256KW", Encryption: "A256CTR"}, fault.Unsupported, "A128GCM"},
		{key.Spec{Algorithm: "A256KW", MAC: "ES256"}, fault.Unsupported, "HS256"},
		{key.Spec{Algorithm: "A256KW", MAC: "HS256", Encryption: "A256GCM"}, fault.InvalidRequest, "not both"},
		{key.Spec{Algorithm: "RS256", Bits: 1024}, fault.LimitExceeded, "2048 to 8192"},
		{key.Spec{Algorithm: "RS256", Bits: 16384}, fault.LimitExceeded, "2048 to 8192"},
		{key.Spec{Algorithm: "RSA1_5"}, fault.NotAllowed, "rsa1_5"},
	} {
		expect.Refused(t, expect.Err(f.Create(f.ctx, on("k"), c.spec, key.Policy{})), c.reason, c.says)
	}
	spec := key.Spec{Algorithm: "HS256"}
	for _, name := range []string{"", "-k", "..", "a/b", "a b", "k\n", "é", strings.Repeat("k", 129)} {
		expect.Refused(t, expect.Err(f.Create(f.ctx, on(name), spec, key.Policy{})), fault.InvalidRequest, "not a key name")
	}
	expect.Refused(t, expect.Err(f.Create(f.ctx, on("k"), spec, key.Policy{Allow: []string{"all"}})), fault.InvalidRequest, "allow list")
	expect.Refused(t, expect.Err(f.Get(f.ctx, "k")), fault.KeyNotFound)
	expect.Refused(t, expect.Err(f.Rotate(f.ctx, on("k"), key.Rotation{})), fault.KeyNotFound)

	f.create("k", "HS256")
	object := f.sign("k")
	expect.Refused(t, expect.Err(f.Create(f.ctx, on("k"), spec, key.Policy{})), fault.KeyExists)
	expect.OK(t, f.verify("k", object))
}

func TestList(t *testing.T) {
	f := newFixture(t)
	for i := range 25 {
		f.create(fmt.Sprintf("k%02d", i*7%25), "HS256")
	}
	var pages []string
	for after, more := "", true; more; {
		var page []*key.Key
		page, more = f.List(after, 10, func(name string) bool { return name != "k03" })
		after = page[len(page)-1].Name
		pages = append(pages, fmt.Sprint(page[0].Name, "-", after, ":", len(page)))
	}
	expect.Equal(t, "pages", strings.Join(pages, " "), "k00-k10:10 k11-k20:10 k21-k24:4")
}
