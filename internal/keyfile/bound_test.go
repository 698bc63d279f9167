package keyfile

import (
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestUntriedRecipientsAreNotAWrongPassphrase(t *testing.T) {
	m := encrypted(t, []byte("{}"))
	m.Recipients = append(encrypted(t, nil).Recipients, m.Recipients...)
	o := options()
	o.Limits.Iterations = 1999
	refused(t, string(expect.Must(m.General())), o, fault.LimitExceeded, "limit of 1999")
}
