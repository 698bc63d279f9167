package server

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/access"
)

// A rule is an RPC's handler, with the grants that a request needs. An RPC that
// has no rule is not served.
type rule struct {
	newRequest func() proto.Message
	authorize  func(*call, proto.Message)
	serve      func(*service, context.Context, proto.Message) (proto.Message, error)
	changes    bool // the audit chain records it
}

func newRule[Req, Resp proto.Message](serve func(*service, context.Context, Req) (Resp, error), authorize func(*call, Req)) rule {
	var zero Req
	messageType := zero.ProtoReflect().Type()
	return rule{
		newRequest: func() proto.Message { return messageType.New().Interface() },
		authorize:  func(c *call, req proto.Message) { authorize(c, req.(Req)) },
		serve: func(s *service, ctx context.Context, req proto.Message) (proto.Message, error) {
			return serve(s, ctx, req.(Req))
		},
	}
}

// change is the rule of an RPC that changes the key that it names. More, if it
// is not nil, asks for further grants.
func change[Req named, Resp proto.Message](serve func(*service, context.Context, Req) (Resp, error), action access.Action, more func(*call, Req)) rule {
	r := newRule(serve, func(c *call, req Req) {
		if c.need(action, req.GetName()); more != nil {
			more(c, req)
		}
	})
	r.changes = true
	return r
}

type named interface {
	proto.Message
	GetName() string
}

// anyUse is enough to read a key's public half.
const anyUse = access.Sign | access.Verify | access.Encrypt | access.SignDigest | access.Read

func (s *Server) rules() map[string]rule {
	batch := func(_ *service, ctx context.Context, r *pb.BatchRequest) (*pb.BatchResponse, error) {
		return s.batch(ctx, r)
	}
	return map[string]rule{
		"Batch": newRule(batch, func(*call, *pb.BatchRequest) {}), // Each item goes by its own rule.

		"Sign":    newRule((*service).Sign, func(c *call, r *pb.SignRequest) { c.need(access.Sign, r.Key, r.AdditionalKeys...) }),
		"Verify":  newRule((*service).Verify, func(c *call, r *pb.VerifyRequest) { c.need(access.Verify, r.Key, r.AdditionalKeys...) }),
		"Encrypt": newRule((*service).Encrypt, func(c *call, r *pb.EncryptRequest) { c.need(access.Encrypt, r.Key, r.AdditionalKeys...) }),
		"Decrypt": newRule((*service).Decrypt, func(c *call, r *pb.DecryptRequest) { c.need(access.Decrypt, r.Key) }),
		"SignJWT": newRule((*service).SignJWT, func(c *call, r *pb.SignJWTRequest) {
			c.need(access.Sign, r.Key)
			c.needIfNamed(access.Encrypt, r.EncryptionKey)
		}),
		"VerifyJWT": newRule((*service).VerifyJWT, func(c *call, r *pb.VerifyJWTRequest) {
			c.need(access.Verify, r.Key)
			c.needIfNamed(access.Decrypt, r.DecryptionKey)
		}),
		"Rewrap": newRule((*service).Rewrap, func(c *call, r *pb.RewrapRequest) {
			c.destination = cmp.Or(r.DestinationKey, r.Key)
			c.need(access.RewrapFrom, r.Key)
			c.need(access.RewrapTo, c.destination)
			if r.AllowRevoked {
				c.need(access.RewrapRevoked, r.Key)
			}
		}),
		"SignDigest":      newRule((*service).SignDigest, func(c *call, r *pb.SignDigestRequest) { c.need(access.SignDigest, r.Key) }),
		"GenerateDataKey": newRule((*service).GenerateDataKey, func(c *call, r *pb.GenerateDataKeyRequest) { c.need(access.Encrypt, r.Key) }),

		"GetKey":        newRule((*service).GetKey, func(c *call, r *pb.GetKeyRequest) { c.need(access.Read, r.Name) }),
		"GetPublicKeys": newRule((*service).GetPublicKeys, func(c *call, r *pb.GetPublicKeysRequest) { c.need(anyUse, r.Name) }),
		// These two handlers also leave out what the caller may not see.
		"ListKeys": newRule((*service).ListKeys, func(*call, *pb.ListKeysRequest) {}),
		"ListAuditEvents": newRule((*service).ListAuditEvents, func(c *call, r *pb.ListAuditEventsRequest) {
			if r.Key != "" || !c.caller.MayAnywhere(access.Audit) {
				c.need(access.Audit, r.Key)
			}
		}),

		// A trust makes the server fetch a URL, and decides whose tokens pass.
		"CreateKey": change((*service).CreateKey, access.Create, func(c *call, r *pb.CreateKeyRequest) {
			if proto.Size(r.Policy.GetTrust()) > 0 {
				c.need(access.Trust, r.Name)
			}
		}),
		"UpdateKey": change((*service).UpdateKey, access.Update, func(c *call, r *pb.UpdateKeyRequest) {
			if slices.ContainsFunc(r.UpdateMask.GetPaths(), func(path string) bool { return strings.HasPrefix(path, "trust") }) {
				c.need(access.Trust, r.Name)
			}
		}),
		"ImportKey": change((*service).ImportKey, access.Import, func(c *call, r *pb.ImportKeyRequest) {
			// A provider may hold anyone's keys, so this is no ordinary import.
			if c.needIfNamed(access.Decrypt|access.ImportWith, r.DecryptionKey); r.ProviderReference != "" {
				c.need(access.Adopt, r.Name)
			}
		}),
		"RotateKey": change((*service).RotateKey, access.Rotate, func(c *call, r *pb.RotateKeyRequest) {
			if r.Revoke {
				c.need(access.Disable, r.Name)
			}
		}),
		"RevokeKeyVersion": change((*service).RevokeKeyVersion, access.Disable, func(c *call, r *pb.RevokeKeyVersionRequest) {
			c.need(access.Rotate, r.Name)
		}),
		"ExportKey":         change((*service).ExportKey, access.Export, nil),
		"DeleteKey":         change((*service).DeleteKey, access.Delete, nil),
		"DisableKeyVersion": change((*service).DisableKeyVersion, access.Disable, nil),
		"EnableKeyVersion":  change((*service).EnableKeyVersion, access.Enable, nil),
		"DestroyKeyVersion": change((*service).DestroyKeyVersion, access.Destroy, nil),
		"RestoreKeyVersion": change((*service).RestoreKeyVersion, access.Enable, nil),
	}
}
