package rpc

import (
	"context"

	"google.golang.org/protobuf/proto"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/pipeline"
)

// A Service is Signet's RPCs, each behind the pipeline. Any way in can serve them.
type Service struct {
	// Methods holds every unary RPC, by its full name.
	Methods map[string]*pipeline.Method

	uploads    map[string]*pipeline.Method // only gRPC serves these
	pipeline   *pipeline.Pipeline
	keys       *keystore.Keystore
	operations *operation.Performer
	maxBatch   int
}

// NewService returns the RPCs on the keys of one store.
func NewService(p *pipeline.Pipeline, keys *keystore.Keystore, operations *operation.Performer, maxBatch int) *Service {
	s := &Service{
		Methods: map[string]*pipeline.Method{}, uploads: map[string]*pipeline.Method{},
		pipeline: p, keys: keys, operations: operations, maxBatch: maxBatch,
	}

	handle(s, pb.SignetService_Sign_FullMethodName, s.sign)
	handle(s, pb.SignetService_Verify_FullMethodName, s.verify)
	handle(s, pb.SignetService_Encrypt_FullMethodName, s.encrypt)
	handle(s, pb.SignetService_Decrypt_FullMethodName, s.decrypt)
	handle(s, pb.SignetService_SignJWT_FullMethodName, s.signJWT)
	handle(s, pb.SignetService_VerifyJWT_FullMethodName, s.verifyJWT)
	handle(s, pb.SignetService_SignDigest_FullMethodName, s.signDigest)
	handle(s, pb.SignetService_Rewrap_FullMethodName, s.rewrap)
	handle(s, pb.SignetService_GenerateDataKey_FullMethodName, s.generateDataKey)
	handle(s, pb.SignetService_Batch_FullMethodName, s.batch)
	handle(s, pb.SignetService_GetLimits_FullMethodName, s.getLimits)
	handleUpload(s, pb.SignetService_SignDetached_FullMethodName, s.signDetached)
	handleUpload(s, pb.SignetService_VerifyDetached_FullMethodName, s.verifyDetached)

	handle(s, pb.SignetService_CreateKey_FullMethodName, s.createKey)
	handle(s, pb.SignetService_ImportKey_FullMethodName, s.importKey)
	handle(s, pb.SignetService_ExportKey_FullMethodName, s.exportKey)
	handle(s, pb.SignetService_RotateKey_FullMethodName, s.rotateKey)
	handle(s, pb.SignetService_GetKey_FullMethodName, s.getKey)
	handle(s, pb.SignetService_ListKeys_FullMethodName, s.listKeys)
	handle(s, pb.SignetService_UpdateKey_FullMethodName, s.updateKey)
	handle(s, pb.SignetService_CheckKeyChange_FullMethodName, s.checkKeyChange)
	handle(s, pb.SignetService_DeleteKey_FullMethodName, s.deleteKey)
	handle(s, pb.SignetService_GetPublicKeys_FullMethodName, s.getPublicKeys)

	handle(s, pb.SignetService_DisableKeyVersion_FullMethodName, s.disableKeyVersion)
	handle(s, pb.SignetService_EnableKeyVersion_FullMethodName, s.enableKeyVersion)
	handle(s, pb.SignetService_RevokeKeyVersion_FullMethodName, s.revokeKeyVersion)
	handle(s, pb.SignetService_DestroyKeyVersion_FullMethodName, s.destroyKeyVersion)
	handle(s, pb.SignetService_RestoreKeyVersion_FullMethodName, s.restoreKeyVersion)

	handle(s, pb.SignetService_ListAuditEvents_FullMethodName, s.listAuditEvents)
	return s
}

// handle adds an RPC. A refusal that another replica's change could remove is
// checked against the store before it stands.
func handle[Request, Response proto.Message](s *Service, fullName string, handler func(context.Context, Request) (Response, error)) {
	var request Request
	var response Response
	s.Methods[fullName] = s.pipeline.Unary(fullName, request, response, func(ctx context.Context, req any) (any, error) {
		resp, err := keystore.RetryIfStale(ctx, s.keys, pipeline.CallOf(ctx).Began(), func() (Response, error) { return handler(ctx, req.(Request)) })
		return resp, s.noted(ctx, err)
	})
}

// noted shows a handler's error, if it has one, to the keystore's counts.
func (s *Service) noted(ctx context.Context, err error) error {
	if err != nil {
		s.keys.NoteRefusal(err, pipeline.CallerOf(ctx).Name)
	}
	return err
}
