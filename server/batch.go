package server

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
)

func (s *Server) batch(ctx context.Context, req *pb.BatchRequest) (*pb.BatchResponse, error) {
	if most := s.config.Limits.Batch; len(req.Operations) > most {
		return nil, fault.LimitExceeded.Errorf("the batch has more operations than the limit of %d", most)
	}
	outer := callOf(ctx)
	room := &batchRoom{call: outer, limit: int64(2 * s.maxMessage)}
	room.covered.Store(batchStep)
	defer room.end()
	results := make([]*pb.Result, len(req.Operations))
	var taken atomic.Int64
	work := func() {
		c, mine, keep := new(call), *outer, room.keep
		for i := int(taken.Add(1)) - 1; i < len(results) && ctx.Err() == nil; i = int(taken.Add(1)) - 1 {
			mine.prepaid = i == 0
			results[i] = s.item(c, &mine, req.Operations[i], keep)
		}
	}
	var helpers sync.WaitGroup
	for range min(len(results), runtime.GOMAXPROCS(0)) - 1 {
		helpers.Go(work)
	}
	work()
	helpers.Wait()
	return &pb.BatchResponse{Results: results}, ctx.Err()
}

// A batchRoom reserves memory as a batch's results grow, which they can do far
// beyond its request.
type batchRoom struct {
	call          *call
	limit         int64
	used, covered atomic.Int64

	mu       sync.Mutex
	releases []func()
}

const batchStep = 64 << 10

func (r *batchRoom) keep(resp proto.Message) error {
	size := int64(proto.Size(resp))
	used := r.used.Add(size)
	err := r.cover(used)
	if err != nil {
		r.used.Add(-size)
	}
	return err
}

func (r *batchRoom) cover(used int64) error {
	if used <= r.covered.Load() {
		return nil
	}
	if used > r.limit {
		return fault.LimitExceeded.Errorf("the results of the batch are over the limit of %d bytes", r.limit)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	more := max(used-r.covered.Load(), batchStep)
	release, err := r.call.caller.Hold(r.call, int(more), quota.NotAtAll)
	if err == nil {
		r.releases = append(r.releases, release)
		r.covered.Add(more)
	}
	return err
}

func (r *batchRoom) end() {
	for _, release := range r.releases {
		release()
	}
}
