package awskms

import (
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws/arn"

	"github.com/signet-kms/signet/internal/fault"
)

// here returns the name by which the client's region knows a key. A multi-Region
// key's replicas have its ID and its material.
func (p Provider) here(id string) (string, error) {
	if parsed, err := arn.Parse(id); err == nil && strings.HasPrefix(parsed.Resource, "key/mrk-") {
		parsed.Region = p.region
		id = parsed.String()
	}
	return id, p.checkRegion(id)
}

// checkRegion refuses an ARN of another region, of which KMS would say only that
// there is no such key.
func (p Provider) checkRegion(id string) error {
	if parsed, err := arn.Parse(id); err == nil && parsed.Region != p.region {
		return fault.ProviderUnavailable.Errorf("the key is in the AWS region %s, but the provider's region is %s", fault.Quote(parsed.Region), fault.Quote(p.region))
	}
	return nil
}

func isAlias(id string) bool {
	if parsed, err := arn.Parse(id); err == nil {
		id = parsed.Resource
	}
	return strings.HasPrefix(id, "alias/")
}

func sameAccount(a, b string) bool {
	first, badFirst := arn.Parse(a)
	second, badSecond := arn.Parse(b)
	return badFirst == nil && badSecond == nil && first.Partition == second.Partition && first.AccountID == second.AccountID
}
