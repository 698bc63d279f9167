package rpc

import (
	"context"

	"google.golang.org/protobuf/proto"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/pipeline"
)

// serveItem carries out one operation of a batch or stream as if it were a call.
func (s *Service) serveItem(ctx context.Context, call *pipeline.Call, op *pb.Operation, item pipeline.Item) *pb.Result {
	fullName, req := requestOf(op)
	item.Method, item.Request = s.Methods[fullName], req
	resp, refusal := call.ServeItem(ctx, item)
	if refusal != nil {
		return &pb.Result{Outcome: &pb.Result_Error{Error: &pb.OperationError{
			Code: int32(refusal.Code), Reason: string(refusal.Reason), Message: refusal.Message, RetryDelay: durationMessage(refusal.RetryAfter),
		}}}
	}
	return resultOf(resp)
}

func requestOf(op *pb.Operation) (fullName string, req proto.Message) {
	switch r := op.GetRequest().(type) {
	case *pb.Operation_Sign:
		return pb.SignetService_Sign_FullMethodName, r.Sign
	case *pb.Operation_Verify:
		return pb.SignetService_Verify_FullMethodName, r.Verify
	case *pb.Operation_Encrypt:
		return pb.SignetService_Encrypt_FullMethodName, r.Encrypt
	case *pb.Operation_Decrypt:
		return pb.SignetService_Decrypt_FullMethodName, r.Decrypt
	case *pb.Operation_SignJwt:
		return pb.SignetService_SignJWT_FullMethodName, r.SignJwt
	case *pb.Operation_VerifyJwt:
		return pb.SignetService_VerifyJWT_FullMethodName, r.VerifyJwt
	case *pb.Operation_SignDigest:
		return pb.SignetService_SignDigest_FullMethodName, r.SignDigest
	case *pb.Operation_Rewrap:
		return pb.SignetService_Rewrap_FullMethodName, r.Rewrap
	case *pb.Operation_GenerateDataKey:
		return pb.SignetService_GenerateDataKey_FullMethodName, r.GenerateDataKey
	}
	return "", nil
}

func resultOf(resp proto.Message) *pb.Result {
	result := new(pb.Result)
	switch r := resp.(type) {
	case *pb.SignResponse:
		result.Outcome = &pb.Result_Sign{Sign: r}
	case *pb.VerifyResponse:
		result.Outcome = &pb.Result_Verify{Verify: r}
	case *pb.EncryptResponse:
		result.Outcome = &pb.Result_Encrypt{Encrypt: r}
	case *pb.DecryptResponse:
		result.Outcome = &pb.Result_Decrypt{Decrypt: r}
	case *pb.SignJWTResponse:
		result.Outcome = &pb.Result_SignJwt{SignJwt: r}
	case *pb.VerifyJWTResponse:
		result.Outcome = &pb.Result_VerifyJwt{VerifyJwt: r}
	case *pb.SignDigestResponse:
		result.Outcome = &pb.Result_SignDigest{SignDigest: r}
	case *pb.RewrapResponse:
		result.Outcome = &pb.Result_Rewrap{Rewrap: r}
	case *pb.GenerateDataKeyResponse:
		result.Outcome = &pb.Result_GenerateDataKey{GenerateDataKey: r}
	}
	return result
}
