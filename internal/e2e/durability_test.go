package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

// A ledger is what a server has acknowledged.
type ledger struct {
	kids    map[string][]string // by key
	objects map[string][]string
}

// churn creates and rotates a key until a call fails.
func (l *ledger) churn(ctx context.Context, c *client.Client, name, algorithm string, mu *sync.Mutex) {
	k, err := c.CreateKey(ctx, name, client.KeySpec{Algorithm: algorithm}, nil)
	for n := 0; err == nil && n < 1000; n++ {
		var object string
		if algorithm == "ES256" {
			object, err = c.Sign(ctx, name, []byte(name), nil)
		} else {
			object, err = c.Encrypt(ctx, name, []byte(name), nil)
		}
		mu.Lock()
		l.kids[name] = append(l.kids[name], k.Primary.KeyID)
		if err == nil {
			l.objects[name] = append(l.objects[name], object)
		}
		mu.Unlock()
		var rotation *client.Rotation
		if rotation, err = c.RotateKey(ctx, name, &client.RotateOptions{Immediate: true}); err == nil {
			k = rotation.Key
		}
	}
}

// open returns the content of a JWS or a compact JWE.
func open(ctx context.Context, c *client.Client, key, object string) (string, error) {
	if strings.Count(object, ".") == 2 {
		v, err := c.Verify(ctx, key, object, nil)
		if err != nil {
			return "", err
		}
		return string(v.Payload), nil
	}
	d, err := c.Decrypt(ctx, key, object, nil)
	if err != nil {
		return "", err
	}
	return string(d.Plaintext), nil
}

func (l *ledger) check(t *testing.T, c *client.Client) (versions int) {
	for name, kids := range l.kids {
		usable := map[string]bool{}
		for v, err := range c.ListKeyVersions(t.Context(), name) {
			expect.OK(t, err)
			usable[v.KeyID] = v.State == client.StatePrimary || v.State == client.StateRetired
		}
		for _, kid := range kids {
			expect.Equal(t, name+" has "+kid, usable[kid], true)
		}
		for _, object := range l.objects[name] {
			expect.Equal(t, "content", expect.Must(open(t.Context(), c, name, object)), name)
		}
		versions += len(kids)
	}
	return versions
}

// eachStore runs a test with the flags of each store.
func eachStore(t *testing.T, test func(t *testing.T, flags ...string)) {
	t.Run("sqlite", func(t *testing.T) { test(t) })
	t.Run("postgres", func(t *testing.T) { test(t, "--store", pgtest.Start(t).NewDatabase()) })
}

func TestKilledAtRandom(t *testing.T) {
	expect.Long(t)
	t.Parallel()
	eachStore(t, func(t *testing.T, flags ...string) {
		dir, l := t.TempDir(), ledger{map[string][]string{}, map[string][]string{}}
		for round := range 100 {
			p := serve(t, dir, flags...)
			c := p.admin(t, client.WithAttempts(1))
			expect.Refused(t, expect.Err(c.GetKey(t.Context(), "absent")), client.ErrKeyNotFound) // It is connected.
			var mu sync.Mutex
			var callers sync.WaitGroup
			for _, algorithm := range []string{"ES256", "A256KW"} {
				callers.Go(func() { l.churn(t.Context(), c, fmt.Sprint(algorithm, "-", round), algorithm, &mu) })
			}
			time.Sleep(rand.N(40 * time.Millisecond))
			p.kill()
			callers.Wait()
			expect.OK(t, c.Close())
		}
		versions := l.check(t, serve(t, dir, flags...).admin(t))
		t.Logf("%d acknowledged versions", versions)
		expect.Equal(t, "some versions were acknowledged", versions > 20, true)
	})
}

func TestRootKeyRotationKilledAtRandom(t *testing.T) {
	t.Parallel()
	dir, ctx := t.TempDir(), t.Context()
	p := serve(t, dir)
	c := p.admin(t)
	for i := range 50 {
		expect.Must(c.CreateKey(ctx, fmt.Sprint("k", i), client.KeySpec{Algorithm: "ES256"}, nil))
	}
	object, began := expect.Must(c.Sign(ctx, "k0", nil, nil)), time.Now()
	run(t, dir, "", binary, "root-key", "rotate")
	whole := time.Since(began)
	for range 30 {
		cmd := exec.Command(binary, "root-key", "rotate", "--data-dir", dir)
		expect.OK(t, cmd.Start())
		time.Sleep(rand.N(whole + whole/4))
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		expect.Contains(t, run(t, dir, "", binary, "backup", "-"), "signet backup")
		expect.Must(c.RotateKey(ctx, "k1", &client.RotateOptions{Immediate: true}))
	}
	p.kill()
	expect.Must(serve(t, dir).admin(t).Verify(ctx, "k0", object, nil))
}

func TestBackupWhileServingMovesBetweenStores(t *testing.T) {
	t.Parallel()
	pg, dir, ctx := pgtest.Start(t), t.TempDir(), t.Context()
	p, l := serve(t, dir), ledger{map[string][]string{}, map[string][]string{}}
	c, mu := p.admin(t, client.WithAttempts(1)), new(sync.Mutex)
	expect.Must(c.CreateKey(ctx, "k", client.KeySpec{Algorithm: "A256KW"}, nil))
	object := expect.Must(c.Encrypt(ctx, "k", []byte("kept"), nil))
	var writer sync.WaitGroup
	writer.Go(func() { l.churn(ctx, c, "busy", "ES256", mu) })
	run(t, dir, dir, binary, "backup", "first")
	p.kill()
	writer.Wait()

	url := pg.NewDatabase()
	run(t, dir, dir, binary, "restore", "first", "--store", url)
	expect.Equal(t, "in PostgreSQL", expect.Must(open(ctx, serve(t, dir, "--store", url).admin(t), "k", object)), "kept")
	expect.Fails(t, expect.Err(tryServe(t, dir)), "--store is missing")
	run(t, dir, dir, binary, "root-key", "rotate", "--store", url)
	run(t, dir, dir, binary, "backup", "second", "--store", url)
	back := t.TempDir()
	run(t, back, dir, binary, "restore", "second", "--backup-key-file", "root.key")
	expect.Equal(t, "back in SQLite", expect.Must(open(ctx, serve(t, back).admin(t), "k", object)), "kept")

	expect.OK(t, pgtest.Exec(t, url, `UPDATE signet_versions SET version = 7 WHERE key_name = 'k' AND version = 1`))
	_, err := tryServe(t, dir, "--store", url)
	expect.Fails(t, err, "tampered", `key "k"`)
}
