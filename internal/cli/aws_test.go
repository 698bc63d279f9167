package cli

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider/awskms"
)

func TestARequestForARoleEndsCleanlyAfterItsAnswerArrives(t *testing.T) {
	profiles := filepath.Join(t.TempDir(), "config")
	expect.OK(t, os.WriteFile(profiles, []byte(`[default]
role_arn = arn:aws:iam::111122223333:role/signet
source_profile = source
[profile source]
aws_access_key_id = test
aws_secret_access_key = test
`), 0o600))
	for name, value := range map[string]string{
		"AWS_CONFIG_FILE": profiles, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull, "AWS_PROFILE": "default", "AWS_CA_BUNDLE": "",
		"AWS_EC2_METADATA_DISABLED": "true", "AWS_ENDPOINT_URL": "http://127.0.0.1", "AWS_ENDPOINT_URL_STS": "http://127.0.0.1",
	} {
		t.Setenv(name, value)
	}
	var bodies []io.Reader
	answer := smithyhttp.ClientDoFunc(func(r *http.Request) (*http.Response, error) {
		bodies = append(bodies, r.Body)
		text := "{}"
		if strings.Contains(string(expect.Must(io.ReadAll(r.Body))), "Action=AssumeRole") {
			text = `<AssumeRoleResponse><AssumeRoleResult><Credentials><AccessKeyId>a</AccessKeyId><SecretAccessKey>b</SecretAccessKey>
<SessionToken>c</SessionToken><Expiration>2099-01-01T00:00:00Z</Expiration></Credentials></AssumeRoleResult></AssumeRoleResponse>`
		}
		return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(text))}, nil
	})
	c := expect.Must(loadAWSConfig(t.Context(), awsconfig.WithRegion("eu-west-2"), awsconfig.WithHTTPClient(answer)))
	expect.OK(t, awskms.New(kms.NewFromConfig(c)).Check(t.Context()))
	expect.Equal(t, "requests, to STS and then to KMS", len(bodies), 2)
	for _, body := range bodies {
		expect.OK(t, expect.Err(io.Copy(io.Discard, body)))
	}
}
