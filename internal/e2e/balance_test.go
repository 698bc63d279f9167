package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A headlessService resolves as DNS does: only when gRPC asks again.
func headlessService(addresses *atomic.Pointer[[]string]) *manual.Resolver {
	state := func() (s resolver.State) {
		for _, addr := range *addresses.Load() {
			s.Addresses = append(s.Addresses, resolver.Address{Addr: addr})
		}
		return s
	}
	r := manual.NewBuilderWithScheme("headless")
	r.InitialState(state())
	r.ResolveNowCallback = func(resolver.ResolveNowOptions) { go r.UpdateState(state()) }
	return r
}

var signed = regexp.MustCompile(`signet_calls_total\{method="Sign",reason="OK"\} (\d+)`)

func (r *replica) signatures() int {
	resp, err := http.Get("http://" + r.httpAddr + "/metrics")
	expect.OK(r.t, err)
	defer resp.Body.Close()
	count := 0
	if found := signed.FindSubmatch(expect.Must(io.ReadAll(resp.Body))); found != nil {
		count = expect.Must(strconv.Atoi(string(found[1])))
	}
	return count
}

func TestLoadSpreads(t *testing.T) {
	expect.Long(t)
	d, dir := newDeployment(t), t.TempDir()
	writeFiles(t, dir, map[string]string{"signet.yaml": fmt.Sprintf(`{max_connection_age: 1s, shutdown_delay: 1s,
  access: {tokens: {a: {sha256: %x}}, grants: [{principals: ["token:a"], keys: [k], actions: [sign]}]}}`, access.HashToken("secret"))})
	start := func(addr string) *replica {
		return startReplica(t, binary, t.TempDir(), append(d.via(d.primary), "--config", dir+"/signet.yaml", "--listen", addr))
	}
	replicas := []*replica{start("127.0.0.1:0"), start("127.0.0.1:0")}
	replicas[0].create("k", "HS256")
	var addresses atomic.Pointer[[]string]
	addresses.Store(&[]string{replicas[0].addr, replicas[1].addr})
	c := expect.Must(client.New("headless:///signet", client.WithToken("secret"), client.WithPlaintext(), client.WithDialOptions(grpc.WithResolvers(headlessService(&addresses)))))
	defer c.Close()

	ctx, stop := context.WithTimeout(t.Context(), 3*time.Minute)
	var load sync.WaitGroup
	defer load.Wait()
	defer stop()
	for range 4 {
		load.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(2 * time.Millisecond) {
				if _, err := c.Sign(t.Context(), "k", nil, nil); err != nil {
					t.Errorf("a call failed: %v", err)
					return
				}
			}
		})
	}
	// shares returns how the next calls were spread.
	shares := func() []int {
		counts := make([]int, len(replicas))
		for i, r := range replicas {
			counts[i] = -r.signatures()
		}
		expect.Eventually(t, "more calls", func() bool { return replicas[0].signatures()+counts[0] >= 200 })
		for i, r := range replicas {
			counts[i] += r.signatures()
		}
		return counts
	}
	even := func() bool { counts := shares(); return 2*slices.Min(counts) > slices.Max(counts) }

	expect.Eventually(t, "two shares", even)
	replicas = append(replicas, start("127.0.0.1:0"))
	addresses.Store(new(append(*addresses.Load(), replicas[2].addr)))
	expect.Eventually(t, "the new replica's share", even)
	for i, r := range replicas {
		expect.Equal(t, "exit status", r.stop(), 0)
		replicas[i] = start(r.addr)
	}
	expect.Eventually(t, "the shares after a restart of each", even)
}

func TestAStreamOutlivesItsConnectionsAge(t *testing.T) {
	expect.Long(t)
	t.Parallel()
	for grace, survives := range map[string]bool{"0s": true, "1s": false} {
		c := serve(t, t.TempDir(), "--set", "max_connection_age=1s", "--set", "max_connection_grace="+grace).admin(t)
		expect.Must(c.CreateKey(t.Context(), "k", client.KeySpec{Algorithm: "HS256"}, nil))
		stream := expect.Must(c.NewStream(t.Context()))
		works := func() bool { return expect.Err(stream.Sign("k", nil, nil).Get()) == nil }
		if survives {
			time.Sleep(3 * time.Second)
			expect.Equal(t, "the stream works", works(), true)
		} else {
			expect.Eventually(t, "the stream to end", func() bool { return !works() })
		}
	}
}
