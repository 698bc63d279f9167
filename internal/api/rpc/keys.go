package rpc

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"strconv"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/pipeline"
)

// A changeRequest is the request of any RPC that changes a key.
type changeRequest interface {
	proto.Message
	GetName() string
	GetRequestId() string
}

// apply carries out the change that req asks for, as its caller.
func (s *Service) apply(ctx context.Context, req changeRequest, change key.Change) (key.Result, error) {
	request := keystore.Request{Key: req.GetName(), ID: req.GetRequestId(), Principal: pipeline.CallerOf(ctx).Name, Proxy: pipeline.CallOf(ctx).Proxy()}
	if request.ID != "" {
		// The request was just unmarshalled, so it marshals.
		wire, _ := proto.MarshalOptions{Deterministic: true}.MarshalAppend([]byte(proto.MessageName(req)), req)
		sum := sha256.Sum256(wire)
		request.Digest = base64.RawURLEncoding.EncodeToString(sum[:12])
	}
	return s.keys.Apply(ctx, request, change)
}

func (s *Service) createKey(ctx context.Context, req *pb.CreateKeyRequest) (*pb.CreateKeyResponse, error) {
	result, err := s.apply(ctx, req, key.Create(specOf(req.Spec), policyOf(req.Policy)))
	if err != nil {
		return nil, err
	}
	return &pb.CreateKeyResponse{Key: keyMessage(result.Key)}, nil
}

func (s *Service) rotateKey(ctx context.Context, req *pb.RotateKeyRequest) (*pb.RotateKeyResponse, error) {
	result, err := s.apply(ctx, req, key.Rotate(key.Rotation{Immediate: req.Immediate, Revoke: req.Revoke, PublishFirst: req.PublishFirst}))
	if err != nil {
		return nil, err
	}
	return &pb.RotateKeyResponse{Key: keyMessage(result.Key), ScheduledTime: timestamp(result.Scheduled), Warnings: result.Warnings}, nil
}

// catchUp lets a caller read what it has just changed through another replica.
func (s *Service) catchUp(ctx context.Context) {
	if s.keys.StoreUp() {
		_ = s.keys.Reload(ctx, pipeline.CallOf(ctx).Began()) // Memory serves during an outage.
	}
}

func pageSize(asked uint32) int {
	if asked == 0 {
		return 100
	}
	return int(min(asked, 1000))
}

var errPageToken = fault.InvalidRequest.Errorf("page_token is not one that this call returned")

func (s *Service) getKey(ctx context.Context, req *pb.GetKeyRequest) (*pb.GetKeyResponse, error) {
	s.catchUp(ctx)
	k, err := s.keys.Get(ctx, req.Name)
	if err != nil {
		return nil, err
	}
	n := k.Count
	if req.PageToken != "" {
		from, err := strconv.ParseUint(req.PageToken, 10, 32)
		if err != nil {
			return nil, errPageToken
		}
		n = min(n, uint32(from))
	}
	resp := &pb.GetKeyResponse{Key: s.keyWithUsage(k), FetchedSets: fetchedSets(k)}
	for ; n > 0 && len(resp.Versions) < pageSize(req.PageSize); n-- {
		resp.Versions = append(resp.Versions, s.versionWithUsage(k, n))
	}
	if n > 0 {
		resp.NextPageToken = strconv.FormatUint(uint64(n), 10)
	}
	return resp, nil
}

func (s *Service) listKeys(ctx context.Context, req *pb.ListKeysRequest) (*pb.ListKeysResponse, error) {
	s.catchUp(ctx)
	if err := s.keys.CheckFresh(); err != nil {
		return nil, err
	}
	after, err := base64.RawURLEncoding.DecodeString(req.PageToken)
	if err != nil {
		return nil, errPageToken
	}
	caller := pipeline.CallerOf(ctx)
	page, more := s.keys.List(string(after), pageSize(req.PageSize), func(name string) bool { return caller.May(access.Read, name) })
	resp := new(pb.ListKeysResponse)
	for _, k := range page {
		resp.Keys = append(resp.Keys, s.keyWithUsage(k))
	}
	if more {
		resp.NextPageToken = base64.RawURLEncoding.EncodeToString([]byte(page[len(page)-1].Name))
	}
	return resp, nil
}

func (s *Service) getPublicKeys(ctx context.Context, req *pb.GetPublicKeysRequest) (*pb.GetPublicKeysResponse, error) {
	s.catchUp(ctx)
	k, err := s.keys.Get(ctx, req.Name)
	if err != nil {
		return nil, err
	}
	set, err := k.PublicSet(s.keys.Now())
	if err != nil {
		return nil, err
	}
	resp := &pb.GetPublicKeysResponse{
		Jwks: string(set.JSON), MaxAge: durationpb.New(s.keys.CacheFor()), Algorithm: k.Algorithm, Issuer: k.Profile.Issuer, Type: k.Profile.Type,
	}
	for i, v := range set.Versions {
		pem, err := jwk.PEM(v.PublicKey())
		if err != nil {
			return nil, err
		}
		resp.Keys = append(resp.Keys, &pb.PublicKey{
			Version: v.Number, Kid: v.ID, State: states[v.State], Jwk: string(set.JWKs[i].JSON()), Pem: string(pem),
		})
	}
	return resp, nil
}
