package e2e

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

// A cluster is three servers that share a database and a root key.
type cluster struct {
	t         *testing.T
	pg        *pgtest.Server
	flags     []string
	processes [3]*process
	clients   [3]atomic.Pointer[client.Client]
}

func startCluster(t *testing.T, flags ...string) *cluster {
	c := &cluster{t: t, pg: pgtest.Start(t)}
	c.flags = append([]string{"--store", c.pg.NewDatabase(), "--root-key-file", filepath.Join(t.TempDir(), "root.key")}, flags...)
	for i := range c.processes {
		c.start(i)
	}
	return c
}

func (c *cluster) start(i int) {
	c.processes[i] = serve(c.t, c.t.TempDir(), c.flags...)
	c.clients[i].Store(c.processes[i].admin(c.t, client.WithAttempts(1)))
}

func (c *cluster) at(i int) *client.Client { return c.clients[i%3].Load() }

// eventually repeats a change while the store is unavailable.
func (c *cluster) eventually(change func(context.Context) error) {
	ctx := client.ContextWithRequestID(c.t.Context(), fmt.Sprint(rand.Uint64()))
	expect.Eventually(c.t, "a change", func() bool {
		err := change(ctx)
		if err != nil && !errors.Is(err, client.ErrUnavailable) {
			c.t.Fatal(err)
		}
		return err == nil
	})
}

func TestReplicasUnderTraffic(t *testing.T) {
	t.Parallel()
	c, ctx := startCluster(t), t.Context()
	expect.Must(c.at(0).CreateKey(ctx, "sig", client.KeySpec{Algorithm: "ES256"}, nil))
	expect.Must(c.at(1).CreateKey(ctx, "enc", client.KeySpec{Algorithm: "A256KW"}, nil))

	var accepted atomic.Int64
	var traffic sync.WaitGroup
	running, stop := context.WithTimeout(ctx, 3*time.Minute)
	defer traffic.Wait()
	defer stop()
	for caller := range 4 {
		traffic.Go(func() {
			for i := 0; running.Err() == nil; i++ {
				key := "sig"
				object, err := c.at(i).Sign(ctx, key, []byte("x"), nil)
				if caller%2 == 0 {
					key = "enc"
					object, err = c.at(i).Encrypt(ctx, key, []byte("x"), nil)
				}
				if err == nil {
					_, err = open(ctx, c.at(i+1+caller/2), key, object)
				}
				if err == nil {
					accepted.Add(1)
				} else if !errors.Is(err, client.ErrUnavailable) {
					t.Errorf("wrongly refused: %v", err)
					return
				}
				time.Sleep(time.Millisecond)
			}
		})
	}
	flows := func() {
		goal := accepted.Load() + 30
		expect.Eventually(t, "traffic", func() bool { return accepted.Load() > goal })
	}
	const rounds = 15
	for round := range rounds {
		for _, key := range []string{"sig", "enc"} {
			c.eventually(func(ctx context.Context) error {
				return expect.Err(c.at(round).RotateKey(ctx, key, &client.RotateOptions{Immediate: true}))
			})
		}
		flows()
		switch round {
		case 4:
			c.processes[1].kill()
			flows()
			c.start(1)
		case 9:
			c.pg.Stop()
			flows()
			expect.Refused(t, expect.Err(c.at(0).RotateKey(ctx, "enc", nil)), client.ErrStoreUnavailable)
			c.pg.Resume()
		}
	}
	expect.Equal(t, "versions", expect.Must(c.at(0).GetKey(ctx, "enc")).VersionCount, 1+rounds)
}

func TestReplicasAgree(t *testing.T) {
	t.Parallel()
	c, ctx := startCluster(t, "--set", "jwks_max_age=1s", "--set", "max_stale=5s"), t.Context()
	expect.Must(c.at(0).CreateKey(ctx, "k", client.KeySpec{Algorithm: "ES256"}, nil))
	object := expect.Must(c.at(1).Sign(ctx, "k", nil, nil))
	everywhere := func(what string, want error) {
		for i := range 3 {
			expect.Eventually(t, what, func() bool { return errors.Is(expect.Err(c.at(i).Verify(ctx, "k", object, nil)), want) })
		}
	}

	// All three know of the scheduled rotation, and one carries it out.
	expect.Must(c.at(0).RotateKey(ctx, "k", nil))
	expect.Must(c.at(1).RotateKey(ctx, "k", nil))
	expect.Eventually(t, "the rotation", func() bool { return expect.Must(c.at(2).GetKey(ctx, "k")).Primary.Version > 2 })

	c.pg.Stop()
	everywhere("the end of max_stale", client.ErrStoreUnavailable)
	ready, err := http.Get("http://" + c.processes[0].httpAddr + "/readyz")
	expect.OK(t, err)
	expect.OK(t, ready.Body.Close())
	expect.Equal(t, "readiness", ready.StatusCode, http.StatusServiceUnavailable)
	c.pg.Resume()
	everywhere("recovery", nil)
	expect.Equal(t, "versions", expect.Must(c.at(2).DisableKeyVersion(ctx, "k", client.VersionSelector{Version: 1})).VersionCount, 4)
	everywhere("the disable", client.ErrKeyDisabled)
}
