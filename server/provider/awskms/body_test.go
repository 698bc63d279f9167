package awskms_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider/awskms"
)

// After sending a body, net/http copies what is left of it to io.Discard, and closes
// the connection if that fails. On a busy machine the answer can arrive first.
func TestARequestBodyEndsCleanlyAfterItsAnswerArrives(t *testing.T) {
	var body io.Reader
	p := awskms.New(kms.New(kms.Options{
		Region: "eu-west-2", BaseEndpoint: new("http://127.0.0.1"), Credentials: credentials.NewStaticCredentialsProvider("test", "test", ""),
		HTTPClient: smithyhttp.ClientDoFunc(func(r *http.Request) (*http.Response, error) {
			body = r.Body
			expect.Equal(t, "the request", string(expect.Must(io.ReadAll(body))), `{"Limit":1}`)
			return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader("{}"))}, nil
		}),
	}))
	expect.OK(t, p.Check(t.Context()))
	expect.OK(t, expect.Err(io.Copy(io.Discard, body)))
}
