package rpc

import (
	"context"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keyfile"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/pipeline"
)

var secretEncodings = map[pb.ImportFormat]string{
	pb.ImportFormat_IMPORT_FORMAT_UNSPECIFIED: "",
	pb.ImportFormat_IMPORT_FORMAT_JWK_17:      "",
	pb.ImportFormat_IMPORT_FORMAT_TRANSIT:     "",
	pb.ImportFormat_IMPORT_FORMAT_RAW:         "raw",
	pb.ImportFormat_IMPORT_FORMAT_TEXT:        "text",
	pb.ImportFormat_IMPORT_FORMAT_HEX:         "hex",
	pb.ImportFormat_IMPORT_FORMAT_BASE64:      "base64",

	pb.ImportFormat_IMPORT_FORMAT_ED25519_SEED:   keyfile.Ed25519Seed,
	pb.ImportFormat_IMPORT_FORMAT_ED25519_PUBLIC: keyfile.Ed25519Public,
}

func (s *Service) importKey(ctx context.Context, req *pb.ImportKeyRequest) (*pb.ImportKeyResponse, error) {
	encoding, ok := secretEncodings[req.Format]
	if !ok {
		return nil, fault.InvalidRequest.Errorf("the import format %d is unknown", req.Format)
	}
	change, err := s.operations.Import(ctx, operation.ImportRequest{
		Spec: specOf(req.Spec), Policy: policyOf(req.Policy), Data: req.Data, ID: req.Kid, Reference: req.ProviderReference,
		Passphrase: req.Passphrase, DecryptionKey: req.DecryptionKey, OnlyJWK: !pipeline.CallerOf(ctx).May(access.Decrypt, req.DecryptionKey),
		Primary: req.Primary, Encoding: encoding, JWK17: req.Format == pb.ImportFormat_IMPORT_FORMAT_JWK_17,
		Transit: req.Format == pb.ImportFormat_IMPORT_FORMAT_TRANSIT,
	})
	if err != nil {
		return nil, err
	}
	result, err := s.apply(ctx, req, change)
	if err != nil {
		return nil, err
	}
	resp := &pb.ImportKeyResponse{Key: keyMessage(result.Key), Warnings: result.Warnings}
	for _, v := range result.Versions {
		resp.Versions = append(resp.Versions, versionMessage(&v))
	}
	for _, skip := range result.Skipped {
		resp.Skipped = append(resp.Skipped, &pb.SkippedEntry{Entry: uint32(skip.Entry), Kid: skip.ID, Message: skip.Message})
	}
	return resp, nil
}

func (s *Service) exportKey(ctx context.Context, req *pb.ExportKeyRequest) (*pb.ExportKeyResponse, error) {
	var exported operation.Exported
	request := keystore.Request{Key: req.Name, Principal: pipeline.CallerOf(ctx).Name, Proxy: pipeline.CallOf(ctx).Proxy()}
	err := s.keys.Export(ctx, request, func(k *key.Key) (_ []*key.Version, _ string, err error) {
		exported, err = s.operations.Export(ctx, k, operation.ExportRequest{Version: req.Version, Passphrase: req.Passphrase, Recipient: req.Recipient})
		return exported.Versions, exported.Recipient, err
	})
	if err != nil {
		return nil, err
	}
	return &pb.ExportKeyResponse{Jwe: string(exported.Object)}, nil
}
