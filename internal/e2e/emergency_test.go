package e2e

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// begin starts a command that calls the replica.
func (r *replica) begin(args ...string) *command {
	r.t.Helper()
	return begin(r.t, r.t.TempDir(), append(args, "--addr", r.addr, "--token-file", r.dir.AdminToken())...)
}

func (r *replica) importKey(key string, file []byte, options *client.ImportOptions) *client.Imported {
	r.t.Helper()
	imported, err := r.ImportKey(r.t.Context(), key, file, options)
	expect.OK(r.t, err)
	return imported
}

func (r *replica) versions(key string) (all []*client.KeyVersion) {
	r.t.Helper()
	for v, err := range r.ListKeyVersions(r.t.Context(), key) {
		expect.OK(r.t, err)
		all = append(all, v)
	}
	return all
}

// setOfSecrets returns a JWK Set.
func setOfSecrets(size int) []byte {
	entries, secret := make([]string, size), make([]byte, 32)
	for i := range entries {
		expect.Must(rand.Read(secret))
		entries[i] = fmt.Sprintf(`{"kty":"oct","alg":"HS256","kid":%q,"k":%q}`, rand.Text(), base64.RawURLEncoding.EncodeToString(secret))
	}
	return []byte(`{"keys":[` + strings.Join(entries, ",") + `]}`)
}

func TestManyVersionsGoOutOfUseOnADistantDatabase(t *testing.T) {
	t.Parallel()
	for action, flags := range map[string][]string{"revoke": {"--all"}, "disable": {"--all", "--force"}} {
		t.Run(action, func(t *testing.T) {
			t.Parallel()
			const imports, size = 6, 500
			d := newDeployment(t)
			near := d.start(d.primary)
			for range imports {
				near.importKey("sessions", setOfSecrets(size), nil)
			}
			signed := near.sign("sessions")
			far := d.start(d.primary.NewDistantProxy(2 * time.Millisecond))

			far.begin(append([]string{"key", action, "sessions"}, flags...)...).checkStatus(t, 0)
			expect.Refused(t, far.tryOpen(signed), client.ErrKeyDisabled)
			near.awaitRefusal(signed, client.ErrKeyDisabled)
			var outOfUse int
			for _, v := range near.versions("sessions") {
				if v.State == client.StateDisabled && v.Revoked.IsZero() == (action == "disable") {
					outOfUse++
				}
			}
			expect.Equal(t, "versions out of use", outOfUse, imports*size)
		})
	}
}

func TestARevocationDoesNotWaitForItsReplacement(t *testing.T) {
	t.Parallel()
	for name, revoke := range map[string]func(*deployment, *replica) *command{
		"of a version": func(_ *deployment, r *replica) *command { return r.begin("key", "revoke", "receipts", "1") },
		"of the store": func(d *deployment, _ *replica) *command {
			return d.begin(d.primary, "root-key", "rotate", "--revoke-keys")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := newDeployment(t)
			r := d.start(d.primary)
			// Its replacement is as large, and takes many seconds to make.
			large := expect.Must(os.ReadFile("testdata/rsa-8192.pem"))
			r.importKey("receipts", large, &client.ImportOptions{Spec: client.KeySpec{Algorithm: "RS256"}})
			signed := r.sign("receipts")

			revocation := revoke(d, r)
			expect.Eventually(t, "the revocation", func() bool {
				select {
				case <-revocation.exited:
					t.Fatalf("the command ended before the version was refused: %v\n%s", revocation.cmd.ProcessState, revocation.output())
				default:
				}
				return errors.Is(r.tryOpen(signed), client.ErrKeyDisabled)
			})
			if primary := expect.Must(r.GetKey(t.Context(), "receipts")).Primary; primary != nil {
				t.Fatalf("the version was not refused until version %d had replaced it", primary.Version)
			}
			r.checkRevoked(signed)
		})
	}
}
