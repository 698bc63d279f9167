//go:build cgo

package pkcs11

import (
	"crypto/rand"
	"errors"
	"slices"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/fault"
)

// A name finds a key's objects in the token. As JSON, it is the handle.
type name struct {
	Label string `json:"label"`
	ID    []byte `json:"id"`
}

func newID() []byte { return []byte(rand.Text()[:20]) }

func (n name) template(more ...any) []*p11.Attribute {
	template := attributes(append(more, p11.CKA_TOKEN, true)...)
	if n.Label != "" {
		template = append(template, attributes(p11.CKA_LABEL, n.Label)...)
	}
	if len(n.ID) > 0 {
		template = append(template, attributes(p11.CKA_ID, n.ID)...)
	}
	return template
}

var errNoKey = fault.ProviderUnavailable.Errorf("the PKCS#11 token has no such key, or has several")

// findOne reads each match's type, because some tokens find nothing when a
// search names a type that they do have.
func (s session) findOne(n name, class uint, keyTypes ...uint) (p11.ObjectHandle, error) {
	named, err := s.search(n.template(p11.CKA_CLASS, class))
	if err != nil {
		return 0, err
	}
	var found []p11.ObjectHandle
	for _, object := range named {
		keyType, err := s.readNumber(object, p11.CKA_KEY_TYPE)
		if err != nil {
			return 0, err
		}
		if slices.Contains(keyTypes, keyType) {
			found = append(found, object)
		}
	}
	if len(found) != 1 {
		return 0, errNoKey
	}
	return found[0], nil
}

func (s session) nameOf(object p11.ObjectHandle) (name, error) {
	label, err := s.read(object, p11.CKA_LABEL)
	id, idErr := s.read(object, p11.CKA_ID)
	return name{Label: string(label), ID: id}, errors.Join(err, idErr)
}

func (s session) destroy(n name) error {
	found, err := s.search(n.template())
	for _, object := range found {
		// Another replica may have been first.
		if failure := s.DestroyObject(s.handle, object); !is(failure, p11.CKR_OBJECT_HANDLE_INVALID) {
			err = errors.Join(err, failure)
		}
	}
	return errors.Join(err, s.checkLoggedIn())
}
