// Package awsbody works around a race between the AWS SDK and net/http.
//
// The SDK closes a request's body when the answer begins, and the body's WriteTo then
// returns io.EOF as an error. If net/http has yet to check for the body's end, it takes
// that for a failed write, and closes the connection in the middle of the answer.
package awsbody

import (
	"context"
	"io"

	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

const id = "SignetHideWriteTo"

// HideWriteTo is an API option that leaves net/http only Read, which ends as it should.
// It may be given more than once.
func HideWriteTo(stack *middleware.Stack) error {
	if _, added := stack.Deserialize.Get(id); added {
		return nil
	}
	// This is the last step before a request is sent.
	return stack.Deserialize.Add(middleware.DeserializeMiddlewareFunc(id, hide), middleware.After)
}

func hide(ctx context.Context, in middleware.DeserializeInput, next middleware.DeserializeHandler) (_ middleware.DeserializeOutput, _ middleware.Metadata, err error) {
	if request, ok := in.Request.(*smithyhttp.Request); ok {
		if body, ok := request.GetStream().(io.ReadSeeker); ok {
			if in.Request, err = request.SetStream(struct{ io.ReadSeeker }{body}); err != nil {
				return middleware.DeserializeOutput{}, middleware.Metadata{}, err
			}
		}
	}
	return next.HandleDeserialize(ctx, in)
}
