package pipeline

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/signet-kms/signet/internal/fault"
)

// ReceiveRest lets a handler read the messages that follow its request, once. Each
// holds its memory until the next is read. The caller's credential is checked with
// each, and its grants for the request again at the end.
func (c *Call) ReceiveRest(req proto.Message, read func(receive func(proto.Message) error) error) error {
	receiver := c.receiver
	if c.receiver = nil; receiver == nil {
		return fault.InvalidRequest.Errorf("the payload has been read already")
	}
	memory, p := &c.own, c.method.pipeline
	defer func() { memory.Release() }()
	err := read(func(m proto.Message) error {
		memory.Release()
		memory = c.NewReservation()
		if err := receiver.Receive(m, memory); err != nil {
			return err
		}
		_, err := p.authenticate(c)
		return err
	})
	c.own.Release()
	c.own = Reservation{call: c}
	if err != nil {
		return err
	}
	_, err = authorize(c, req, nil, func(context.Context, any) (any, error) { return nil, nil }) //nolint:nilnil // There is no handler.
	return err
}
