package client

import (
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	pb "github.com/signet-kms/signet/gen/signet/v1"
)

// A Queue takes the operations of a [Batch] or a [Stream]. Each method is like
// that of [Client], and returns the result to come.
type Queue struct {
	// submit calls settle exactly once.
	submit func(op *pb.Operation, settle func(*pb.Result, error))
	waits  bool
}

// A Result is the outcome of one operation of a [Queue].
type Result[T any] struct {
	done  chan struct{} // nil if there is nothing to wait for
	value T
	err   error
}

// Get returns the outcome. For a stream it waits for that; for a batch, it is
// there once [Batch.Run] has returned.
func (r *Result[T]) Get() (T, error) {
	if r.done != nil {
		<-r.done
	}
	return r.value, r.err
}

var errNotRun = invalid("the batch has not been run")

func enqueue[Resp, T any](q *Queue, op *pb.Operation, err error, pick func(*pb.Result) *Resp, convert func(*Resp) T) *Result[T] {
	return enqueueChecked(q, op, err, pick, func(resp *Resp) (T, error) { return convert(resp), nil })
}

// enqueueChecked is for an operation whose answer the client may still refuse.
func enqueueChecked[Resp, T any](q *Queue, op *pb.Operation, err error, pick func(*pb.Result) *Resp, convert func(*Resp) (T, error)) *Result[T] {
	// Text that is not UTF-8 does not marshal, and one stranger's token would
	// then fail the whole batch or stream.
	if err == nil {
		if _, err = proto.Marshal(op); err != nil {
			err = errNotUTF8
		}
	}
	if err != nil {
		return &Result[T]{err: err}
	}
	r := &Result[T]{err: errNotRun}
	if q.waits {
		r.done = make(chan struct{})
	}
	q.submit(op, func(result *pb.Result, err error) {
		if r.done != nil {
			defer close(r.done)
		}
		switch e := result.GetError(); {
		case err != nil:
			r.err = err
		case e != nil:
			r.err = &Error{Code: codes.Code(e.Code), Reason: Reason(e.Reason), Message: e.Message, RetryAfter: e.RetryDelay.AsDuration()}
		case pick(result) == nil:
			r.err = &Error{Code: codes.Internal, Reason: ErrInternal, Message: "the server's answer is not one to this operation"}
		default:
			r.value, r.err = convert(pick(result))
		}
	})
	return r
}

// Sign queues [Client.Sign].
func (q *Queue) Sign(key string, payload []byte, options *SignOptions) *Result[string] {
	req, err := signRequest(key, payload, orZero(options))
	return enqueue(q, &pb.Operation{Request: &pb.Operation_Sign{Sign: req}}, err, (*pb.Result).GetSign, noting(orZero(options).Used, (*pb.SignResponse).GetJws))
}

// Verify queues [Client.Verify].
func (q *Queue) Verify(key, jws string, options *VerifyOptions) *Result[*Verified] {
	req, err := verifyRequest(key, jws, orZero(options))
	return enqueue(q, &pb.Operation{Request: &pb.Operation_Verify{Verify: req}}, err, (*pb.Result).GetVerify, func(r *pb.VerifyResponse) *Verified { return verified(req, r) })
}

// Encrypt queues [Client.Encrypt].
func (q *Queue) Encrypt(key string, plaintext []byte, options *EncryptOptions) *Result[string] {
	req, err := encryptRequest(key, plaintext, orZero(options))
	return enqueue(q, &pb.Operation{Request: &pb.Operation_Encrypt{Encrypt: req}}, err, (*pb.Result).GetEncrypt, noting(orZero(options).Used, (*pb.EncryptResponse).GetJwe))
}

// Decrypt queues [Client.Decrypt].
func (q *Queue) Decrypt(key, jwe string, options *DecryptOptions) *Result[*Decrypted] {
	req := decryptRequest(key, jwe, orZero(options))
	return enqueue(q, &pb.Operation{Request: &pb.Operation_Decrypt{Decrypt: req}}, nil, (*pb.Result).GetDecrypt, decrypted)
}

// SignJWT queues [Client.SignJWT].
func (q *Queue) SignJWT(key string, claims any, options *SignJWTOptions) *Result[string] {
	req, err := signJWTRequest(key, claims, orZero(options))
	return enqueue(q, &pb.Operation{Request: &pb.Operation_SignJwt{SignJwt: req}}, err, (*pb.Result).GetSignJwt, noting(orZero(options).Used, (*pb.SignJWTResponse).GetJwt))
}

// VerifyJWT queues [Client.VerifyJWT].
func (q *Queue) VerifyJWT(key, jwt string, options *VerifyJWTOptions) *Result[*Token] {
	req := verifyJWTRequest(key, jwt, orZero(options))
	return enqueueChecked(q, &pb.Operation{Request: &pb.Operation_VerifyJwt{VerifyJwt: req}}, nil, (*pb.Result).GetVerifyJwt,
		func(resp *pb.VerifyJWTResponse) (*Token, error) { return verifiedToken(req, resp, nil) })
}

// SignDigest queues [Client.SignDigest].
func (q *Queue) SignDigest(key string, digest []byte, options *SignDigestOptions) *Result[[]byte] {
	o := orZero(options)
	return enqueue(q, &pb.Operation{Request: &pb.Operation_SignDigest{SignDigest: signDigestRequest(key, digest, o)}}, nil,
		(*pb.Result).GetSignDigest, noting(o.Used, (*pb.SignDigestResponse).GetSignature))
}

// Rewrap queues [Client.Rewrap].
func (q *Queue) Rewrap(key, jwe string, options *RewrapOptions) *Result[string] {
	req := rewrapRequest(key, jwe, orZero(options))
	return enqueue(q, &pb.Operation{Request: &pb.Operation_Rewrap{Rewrap: req}}, nil, (*pb.Result).GetRewrap, noting(orZero(options).Used, (*pb.RewrapResponse).GetJwe))
}

// GenerateDataKey queues [Client.GenerateDataKey].
func (q *Queue) GenerateDataKey(key string, options *DataKeyOptions) *Result[*DataKey] {
	req := dataKeyRequest(key, orZero(options))
	return enqueue(q, &pb.Operation{Request: &pb.Operation_GenerateDataKey{GenerateDataKey: req}}, nil, (*pb.Result).GetGenerateDataKey, dataKey)
}
