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

func signRequestOf(req *pb.SignRequest) (operation.SignRequest, error) {
	format, err := formatOf(req.Format)
	return operation.SignRequest{
		Key: req.Key, OtherKeys: req.AdditionalKeys, Payload: req.Payload, Format: format,
		Headers:  operation.Headers{Protected: optional(req.ProtectedHeader), Unprotected: optional(req.UnprotectedHeader), Embed: req.Embed, OmitID: req.OmitKid},
		Detached: req.Detached, Unencoded: req.Unencoded,
	}, err
}

func signResponse(out operation.Output) *pb.SignResponse {
	return &pb.SignResponse{Jws: textOf(out.Object), Version: out.Version, Kid: out.ID}
}

func (s *Service) sign(ctx context.Context, req *pb.SignRequest) (*pb.SignResponse, error) {
	asked, err := signRequestOf(req)
	if err != nil {
		return nil, err
	}
	out, err := s.operations.Sign(ctx, asked)
	if err != nil {
		return nil, err
	}
	return signResponse(out), nil
}

func verifyRequestOf(req *pb.VerifyRequest) (operation.VerifyRequest, error) {
	format, err := formatOf(req.Format)
	return operation.VerifyRequest{
		Key: req.Key, Version: req.Version, OtherKeys: req.AdditionalKeys, Object: bytesOf(req.Jws), Format: format,
		Detached: req.DetachedPayload, Critical: req.UnderstoodCritical,
	}, err
}

func verifyResponse(results []operation.Verification) *pb.VerifyResponse {
	resp := &pb.VerifyResponse{Signatures: make([]*pb.VerifiedSignature, len(results))}
	for i, v := range results {
		resp.Signatures[i] = &pb.VerifiedSignature{
			Key: v.Use.Key, Version: v.Version, Kid: v.ID,
			ProtectedHeader: headerText(v.Header().Protected), UnprotectedHeader: headerText(v.Header().Unprotected),
		}
	}
	return resp
}

func (s *Service) verify(ctx context.Context, req *pb.VerifyRequest) (*pb.VerifyResponse, error) {
	asked, err := verifyRequestOf(req)
	if err != nil {
		return nil, err
	}
	results, err := s.operations.Verify(ctx, asked)
	if err != nil {
		return nil, err
	}
	resp := verifyResponse(results)
	if req.DetachedPayload == nil {
		resp.Payload = results[0].Payload()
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
