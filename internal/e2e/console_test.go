package e2e

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/store/sqlite"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/trust"
	"github.com/signet-kms/signet/internal/usage"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

// storeWithAPast makes a data directory whose keys have lived for 110 days. Its provider
// "hsm" is one that the server will lack, so the key in it falls behind.
func storeWithAPast(t *testing.T) string {
	const day, age = 24 * time.Hour, 110
	dir, ctx, now := datadir.Dir(t.TempDir()), t.Context(), time.Now().Add(-age*day-3*time.Hour)
	db := expect.Must(sqlite.Open(ctx, dir.Database()))
	defer db.Close()
	keys := expect.Must(keystore.Open(ctx, keystore.Options{
		Store: db, RootKey: seal.File{Path: dir.RootKey(), Create: true}, Limits: key.DefaultLimits(), DestroyWait: 7 * day,
		Providers: map[string]provider.Provider{"software": software.Provider{}, "hsm": software.Provider{}}, DefaultProvider: "software",
		Log: slog.Default(), Now: func() time.Time { return now },
	}))
	apply := func(principal, name string, change key.Change) {
		expect.Must(keys.Apply(ctx, keystore.Request{Key: name, Principal: principal}, change))
	}
	use := func(name string, behind uint32, kind usage.Kind, times int) {
		k := expect.Must(keys.Get(ctx, name))
		for range times {
			keys.Count(k, k.Primary-behind, kind)
		}
		keys.LastUsed(k) // This gathers the counts, as a server does each second.
	}
	const deploy = "token:deploy"
	profile := jwt.Profile{Issuer: "https://auth.example.com", Audiences: []string{"orders", "billing"}, MaxLifetime: time.Hour}
	apply(deploy, "access-tokens", key.Create(key.Spec{Algorithm: "ES256"}, key.Policy{RotationPeriod: 30 * day, Retention: 30 * day, Profile: profile}))
	apply(deploy, "cards", key.Create(key.Spec{Algorithm: "A256KW"}, key.Policy{RotationPeriod: 90 * day}))
	apply(deploy, "sessions", key.Create(key.Spec{Algorithm: "dir"}, key.Policy{RotationPeriod: 7 * day}))
	apply(deploy, "payments", key.Create(key.Spec{Algorithm: "ES384", Provider: "hsm"}, key.Policy{RotationPeriod: 104 * day}))
	apply(deploy, "releases", key.Create(key.Spec{Algorithm: "Ed25519"}, key.Policy{}))
	apply(deploy, "inbox", key.Create(key.Spec{Algorithm: "ECDH-ES+A256KW"}, key.Policy{}))
	apply(deploy, "partner", key.Create(key.Spec{Algorithm: "RS256"}, key.Policy{Trust: trust.Config{Issuer: "https://127.0.0.1"}}))
	apply(deploy, "old-exports", key.Create(key.Spec{Algorithm: "A128KW"}, key.Policy{}))
	apply(deploy, "old-exports", key.Disable(key.Target{All: true, Force: true}))
	apply(deploy, "webhooks", key.Create(key.Spec{Algorithm: "HS256"}, key.Policy{}))
	apply(deploy, "webhooks", key.Update("", func(key.Policy) key.Policy {
		return key.Policy{Profile: jwt.Profile{Issuer: "<img src=x onerror=alert(1)>"}}
	}))
	use("webhooks", 0, usage.Write, 1)
	for i := 1; i <= age; i++ {
		now = now.Add(day)
		for _, name := range []string{"access-tokens", "cards", "sessions"} {
			apply(audit.Schedule, name, key.Maintain())
			use(name, 0, usage.Write, 4000+37*i)
			use(name, 0, usage.Read, 21000+211*i)
		}
		if i == 33 || i == 61 || i == 102 {
			use("access-tokens", 1, usage.Read, 12)
			use("releases", 0, usage.Write, 1)
		}
		if i == age-2 {
			apply("token:operator", "access-tokens", key.Destroy(key.Target{Version: 1}))
			use("access-tokens", 3, usage.Refused, 3)
			use("inbox", 0, usage.Read, 1)
		}
	}
	use("payments", 0, usage.Write, 1)
	use("partner", 0, usage.Read, 1)
	ended, end := context.WithCancel(ctx)
	end()
	keys.Run(ended) // It saves the counts as it stops.
	return string(dir)
}

func TestTheConsole(t *testing.T) {
	expect.Long(t)
	const folder = root + "/internal/api/console"
	needTool(t, "node")
	needTool(t, "chromium")
	if _, err := os.Stat(folder + "/node_modules"); err != nil {
		expect.Missing(t, "run npm ci in %s", folder)
	}
	serveFor := func(dir, readable string) *process {
		config := filepath.Join(dir, "config.yaml")
		expect.OK(t, os.WriteFile(config, fmt.Appendf(nil,
			`access: {tokens: {reader: {sha256: %x}}, grants: [{principals: ["token:reader"], keys: [%q], actions: [read]}]}`, access.HashToken("reader"), readable), 0o600))
		return serve(t, dir, "--http-api", "--config", config)
	}
	small, large := serveFor(storeWithAPast(t), "cards"), serveFor(populate(t, "ES256", 10_000, 0), "*")
	admin := small.admin(t)
	cmd := exec.CommandContext(t.Context(), "node", "--test-reporter=spec", "browser.test.js")
	cmd.Dir, cmd.Env = folder, append(os.Environ(),
		"CHROMIUM="+expect.Must(exec.LookPath("chromium")), "CONSOLE_URL=http://"+small.httpAddr+"/ui/", "LARGE_CONSOLE_URL=http://"+large.httpAddr+"/ui/",
		"ADMIN_TOKEN="+small.token(), "READER_TOKEN=reader", "JWE="+expect.Must(admin.Encrypt(t.Context(), "cards", nil, nil)),
		"JWT="+expect.Must(admin.SignJWT(t.Context(), "access-tokens", map[string]string{"sub": "customer-7", "aud": "orders"}, &client.SignJWTOptions{TTL: time.Hour})),
	)
	out, err := cmd.CombinedOutput()
	t.Logf("%s", out)
	expect.OK(t, err)
}
