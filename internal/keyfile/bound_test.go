package keyfile

import (
	"testing"

	"github.com/signet-kms/signet/internal/expect"
	"github.com/signet-kms/signet/internal/fault"
)

func TestUntriedRecipientsAreNotAWrongPassphrase(t *testing.T) {
	m := encrypted(t, []byte("{}"))
	m.Recipients = append(encrypted(t, nil).Recipients, m.Recipients...)
	o := options()
	o.Limits.Iterations = 1999
	refused(t, string(expect.Must(m.General())), o, fault.LimitExceeded, "limit of 1999")
}
