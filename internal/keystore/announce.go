package keystore

import (
	"context"
	"time"

	"github.com/signet-kms/signet/internal/store"
)

// announce tells the store how far the server has followed it, until ctx ends. A failure
// changes nothing for callers, and is made up for by the next try.
func (r *replica) announce(ctx context.Context) {
	const pause = 500 * time.Millisecond
	var said store.Server
	var saidAt time.Time
	for {
		if now := r.standing(); now != said || r.shared != nil && time.Since(saidAt) >= store.Heartbeat {
			if r.say(ctx, now, true) == nil {
				said, saidAt = now, time.Now()
			}
		}
		select {
		case <-ctx.Done():
			_ = r.say(context.WithoutCancel(ctx), said, false)
			return
		case <-time.After(pause):
		}
	}
}

func (r *replica) standing() store.Server {
	s := store.Server{Name: r.Name, Seq: r.freshness.seq.Load(), Serving: r.CheckFresh() == nil, MaxStale: r.MaxStale}
	if f := r.freshness.failure.Load(); f != nil {
		s.Saw, s.Problem = f.saw, f.refusal.Error()
	}
	return s
}

func (r *replica) say(ctx context.Context, s store.Server, running bool) error {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	s.Name = r.Name
	return r.Store.Announce(ctx, s, running)
}
