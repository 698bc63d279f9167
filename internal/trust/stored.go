package trust

import (
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/trust/certs"
)

// checkStorable refuses certificates that a key's record cannot hold. The first
// release does not open a store in which one has a negative serial number.
func checkStorable(what, text string) error {
	if _, err := poolOf(what, text); err != nil {
		return err
	}
	all, _ := certs.Read([]byte(text)) // poolOf has read them.
	for i, c := range all {
		if c.SerialNumber.Sign() < 0 {
			return fault.InvalidRequest.Errorf("certificate %d of the trust's %s, %s, has a negative serial number, which older replicas cannot read: "+
				"trust a copy with another, as openssl x509 -in FILE -signkey CA-KEY -set_serial 1 -preserve_dates makes",
				i+1, what, fault.Quote(c.Subject.String()))
		}
	}
	return nil
}
