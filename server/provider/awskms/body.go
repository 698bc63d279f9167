package awskms

import (
	"io"
	"net/http"

	"github.com/aws/aws-sdk-go-v2/service/kms"
)

// withPlainBody hides the WriteTo method of a request's body. The SDK closes the body
// when the answer begins, and WriteTo then returns io.EOF as an error. If net/http has
// yet to check for the body's end, it takes that for a failed write, and closes the
// connection in the middle of the answer.
func withPlainBody(o *kms.Options) { o.HTTPClient = plainBodyClient{o.HTTPClient} }

type plainBodyClient struct{ next kms.HTTPClient }

func (c plainBodyClient) Do(r *http.Request) (*http.Response, error) {
	if _, ok := r.Body.(io.WriterTo); ok && r.Body != http.NoBody {
		r.Body = struct{ io.ReadCloser }{r.Body}
	}
	return c.next.Do(r)
}
