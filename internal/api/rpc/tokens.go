package rpc

import (
	"context"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/operation"
)

func (s *Service) signJWT(ctx context.Context, req *pb.SignJWTRequest) (*pb.SignJWTResponse, error) {
	t, err := s.operations.SignJWT(ctx, operation.SignJWTRequest{
		Key: req.Key, Claims: bytesOf(req.Claims), TTL: req.Ttl.AsDuration(),
		Header: optional(req.ProtectedHeader), Embed: req.Embed, OmitID: req.OmitKid, EncryptionKey: req.EncryptionKey,
	})
	if err != nil {
		return nil, err
	}
	return &pb.SignJWTResponse{Jwt: textOf(t.Object), Version: t.Version, Kid: t.ID, ExpireTime: timestamp(t.Claims.Expires), Jti: t.Claims.ID}, nil
}

func (s *Service) verifyJWT(ctx context.Context, req *pb.VerifyJWTRequest) (*pb.VerifyJWTResponse, error) {
	expect := jwt.Expect{
		Issuer: req.Issuer, OtherIssuers: req.OtherIssuers, Subject: req.Subject, Type: req.Type, Audiences: req.Audiences, Critical: req.UnderstoodCritical,
		AnyAudience: req.AllowAnyAudience, AllowMissingExpiry: req.AllowMissingExpiry, Leeway: jwt.DefaultLeeway,
	}
	for _, c := range req.RequiredClaims {
		expect.Claims = append(expect.Claims, jwt.Requirement{Name: c.Name, OneOf: c.OneOf, Contains: c.Contains})
	}
	if req.Leeway != nil {
		expect.Leeway = req.Leeway.AsDuration()
	}
	t, err := s.operations.VerifyJWT(ctx, operation.VerifyJWTRequest{Key: req.Key, Version: req.Version, Token: bytesOf(req.Jwt), DecryptionKey: req.DecryptionKey, Expect: expect})
	if err != nil {
		return nil, err
	}
	return &pb.VerifyJWTResponse{
		Claims: textOf(t.Payload()), ProtectedHeader: headerText(t.Header().Protected), Version: t.Use.Version, Kid: t.Use.ID,
		Issuer: t.Claims.Issuer, Subject: t.Claims.Subject, Audiences: t.Claims.Audience, ExpireTime: timestamp(t.Claims.Expires),
		RequiredClaimsChecked: uint32(len(expect.Claims)),
	}, nil
}
