package rpc

import (
	"context"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/operation"
)

var formats = map[pb.Format]operation.Format{
	pb.Format_FORMAT_UNSPECIFIED:  "",
	pb.Format_FORMAT_COMPACT:      operation.Compact,
	pb.Format_FORMAT_JSON:         operation.General,
	pb.Format_FORMAT_FLATTENED:    operation.Flattened,
	pb.Format_FORMAT_JWT_00:       operation.JWT00,
	pb.Format_FORMAT_JWS_10_JSON:  operation.JWS10JSON,
	pb.Format_FORMAT_JWS_10_MULTI: operation.JWS10Multi,
	pb.Format_FORMAT_JWE_04:       operation.JWE04,
}

func formatOf(f pb.Format) (operation.Format, error) {
	format, ok := formats[f]
	if !ok {
		return "", fault.InvalidRequest.Errorf("the format %d is unknown", f)
	}
	return format, nil
}

// optional returns the bytes of a text field, or nil if it is unset.
func optional(text string) []byte {
	if text == "" {
		return nil
	}
	return []byte(text)
}

func headerText(part jose.Object) string {
	if len(part) == 0 {
		return ""
	}
	return textOf(part.JSON())
}

func (s *Service) sign(ctx context.Context, req *pb.SignRequest) (*pb.SignResponse, error) {
	format, err := formatOf(req.Format)
	if err != nil {
		return nil, err
	}
	out, err := s.operations.Sign(ctx, operation.SignRequest{
		Key: req.Key, OtherKeys: req.AdditionalKeys, Payload: req.Payload, Format: format,
		Headers:  operation.Headers{Protected: optional(req.ProtectedHeader), Unprotected: optional(req.UnprotectedHeader), Embed: req.Embed, OmitID: req.OmitKid},
		Detached: req.Detached, Unencoded: req.Unencoded,
	})
	if err != nil {
		return nil, err
	}
	return &pb.SignResponse{Jws: textOf(out.Object), Version: out.Version, Kid: out.ID}, nil
}

func (s *Service) verify(ctx context.Context, req *pb.VerifyRequest) (*pb.VerifyResponse, error) {
	format, err := formatOf(req.Format)
	if err != nil {
		return nil, err
	}
	results, err := s.operations.Verify(ctx, operation.VerifyRequest{
		Key: req.Key, Version: req.Version, OtherKeys: req.AdditionalKeys, Object: bytesOf(req.Jws), Format: format,
		Detached: req.DetachedPayload, Critical: req.UnderstoodCritical,
	})
	if err != nil {
		return nil, err
	}
	resp := &pb.VerifyResponse{Signatures: make([]*pb.VerifiedSignature, len(results))}
	if req.DetachedPayload == nil {
		resp.Payload = results[0].Payload()
	}
	for i, v := range results {
		resp.Signatures[i] = &pb.VerifiedSignature{
			Key: v.Use.Key, Version: v.Version, Kid: v.ID,
			ProtectedHeader: headerText(v.Header().Protected), UnprotectedHeader: headerText(v.Header().Unprotected),
		}
	}
	return resp, nil
}

func (s *Service) encrypt(ctx context.Context, req *pb.EncryptRequest) (*pb.EncryptResponse, error) {
	format, err := formatOf(req.Format)
	if err != nil {
		return nil, err
	}
	out, err := s.operations.Encrypt(ctx, operation.EncryptRequest{
		Key: req.Key, OtherKeys: req.AdditionalKeys, Plaintext: req.Plaintext, AAD: req.Aad, Context: req.Context, Format: format,
		Headers:  operation.Headers{Protected: optional(req.ProtectedHeader), Unprotected: optional(req.UnprotectedHeader), Embed: req.Embed, OmitID: req.OmitKid},
		Compress: req.Compress,
	})
	if err != nil {
		return nil, err
	}
	return &pb.EncryptResponse{Jwe: textOf(out.Object), Version: out.Version, Kid: out.ID}, nil
}

func (s *Service) decrypt(ctx context.Context, req *pb.DecryptRequest) (*pb.DecryptResponse, error) {
	d, err := s.operations.Decrypt(ctx, operation.DecryptRequest{
		Key: req.Key, Version: req.Version, Object: bytesOf(req.Jwe), AAD: req.Aad, Context: req.Context, Critical: req.UnderstoodCritical,
	})
	if err != nil {
		return nil, err
	}
	return &pb.DecryptResponse{
		Plaintext: d.Plaintext, Version: d.Use.Version, Kid: d.Use.ID,
		ProtectedHeader: headerText(d.Header.Protected), UnprotectedHeader: headerText(d.Header.Unprotected),
	}, nil
}

func (s *Service) signDigest(ctx context.Context, req *pb.SignDigestRequest) (*pb.SignDigestResponse, error) {
	out, err := s.operations.SignDigest(ctx, req.Key, req.Version, req.Digest)
	if err != nil {
		return nil, err
	}
	return &pb.SignDigestResponse{Signature: out.Object, Version: out.Version, Kid: out.ID}, nil
}

func (s *Service) rewrap(ctx context.Context, req *pb.RewrapRequest) (*pb.RewrapResponse, error) {
	out, err := s.operations.Rewrap(ctx, operation.RewrapRequest{
		Key: req.Key, Destination: req.DestinationKey, Object: bytesOf(req.Jwe), AAD: req.Aad, Context: req.Context, DropOthers: req.DropOtherRecipients,
		Version: req.Version, Revoked: req.AllowRevoked,
	})
	if err != nil {
		return nil, err
	}
	return &pb.RewrapResponse{Jwe: textOf(out.Object), Version: out.Version, Kid: out.ID, SourceVersion: out.Source.Version}, nil
}

func (s *Service) generateDataKey(ctx context.Context, req *pb.GenerateDataKeyRequest) (*pb.GenerateDataKeyResponse, error) {
	dataKey, out, err := s.operations.GenerateDataKey(ctx, req.Key, int(req.Size), req.Aad, req.Context)
	if err != nil {
		return nil, err
	}
	return &pb.GenerateDataKeyResponse{Plaintext: dataKey, Jwe: textOf(out.Object), Version: out.Version, Kid: out.ID}, nil
}
