package rpc

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/pipeline"
)

func (s *Service) batch(ctx context.Context, req *pb.BatchRequest) (*pb.BatchResponse, error) {
	if len(req.Operations) > s.maxBatch {
		return nil, fault.LimitExceeded.Errorf("the batch has more operations than the limit of %d", s.maxBatch)
	}
	call := pipeline.CallOf(ctx)
	memory := call.NewBatchReservation()
	defer memory.Release()
	results := make([]*pb.Result, len(req.Operations))
	var taken atomic.Int64
	work := func() {
		for i := int(taken.Add(1)) - 1; i < len(results) && ctx.Err() == nil; i = int(taken.Add(1)) - 1 {
			results[i] = s.serveItem(ctx, call, req.Operations[i], pipeline.Item{First: i == 0, Batch: memory})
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
