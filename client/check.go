package client

import (
	"context"

	pb "github.com/signet-kms/signet/gen/signet/v1"
)

// CheckCreateKey refuses what [Client.CreateKey] would, and makes nothing. It returns
// the key as it would be, without versions. No provider is asked whether it can make one.
func (c *Client) CheckCreateKey(ctx context.Context, name string, spec KeySpec, policy *KeyPolicy) (*Key, error) {
	return keyOf(c.rpc.CheckKeyChange(ctx, &pb.CheckKeyChangeRequest{Change: &pb.CheckKeyChangeRequest_Create{
		Create: &pb.CreateKeyRequest{Name: name, Spec: spec.message(), Policy: orZero(policy).message()},
	}}))
}

// CheckUpdateKey refuses what [Client.UpdateKey] would, and changes nothing. It returns
// the key as it would be.
func (c *Client) CheckUpdateKey(ctx context.Context, name string, update KeyUpdate) (*Key, error) {
	return keyOf(c.rpc.CheckKeyChange(ctx, &pb.CheckKeyChangeRequest{Change: &pb.CheckKeyChangeRequest_Update{Update: update.request(name, "")}}))
}
