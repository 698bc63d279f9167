//go:build cgo

package pkcs11

import (
	"encoding/asn1"
	"slices"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/server/provider"
)

// A keyTemplate asks for a pair, or for a secret if public is nil.
type keyTemplate struct{ public, private []*p11.Attribute }

// create generates a key that can do its one job, and can never be read. Tokens
// differ in the templates that they take, so it offers each in turn.
func (s session) create(n name, k kind, spec provider.Spec) (err error) {
	templates := pairTemplates
	if k.secret() {
		templates = secretTemplates
	}
	for _, t := range templates(n, k, spec) {
		if t.public == nil {
			_, err = s.GenerateKey(s.handle, mechanism(k.generate, nil), t.private)
		} else {
			_, _, err = s.GenerateKeyPair(s.handle, mechanism(k.generate, nil), t.public, t.private)
		}
		if !isRefusedTemplate(err) {
			return err
		}
	}
	return fault.Unsupported.Because(err, "the PKCS#11 token refuses to generate such a key")
}

func isRefusedTemplate(err error) bool {
	return is(err, p11.CKR_ATTRIBUTE_TYPE_INVALID, p11.CKR_ATTRIBUTE_VALUE_INVALID, p11.CKR_ATTRIBUTE_READ_ONLY,
		p11.CKR_TEMPLATE_INCONSISTENT, p11.CKR_TEMPLATE_INCOMPLETE,
		p11.CKR_KEY_SIZE_RANGE, p11.CKR_CURVE_NOT_SUPPORTED, p11.CKR_DOMAIN_PARAMS_INVALID, p11.CKR_MECHANISM_INVALID)
}

// permit sets each of uses, because a token's default may be true.
func permit(permitted []int, uses ...int) (template []*p11.Attribute) {
	for _, use := range uses {
		template = append(template, attributes(use, slices.Contains(permitted, use))...)
	}
	return template
}

func privateTemplate(n name, k kind, keyType uint) []*p11.Attribute {
	return slices.Concat(
		n.template(p11.CKA_CLASS, k.class(), p11.CKA_KEY_TYPE, keyType, p11.CKA_PRIVATE, true, p11.CKA_SENSITIVE, true, p11.CKA_EXTRACTABLE, false),
		permit(k.uses, p11.CKA_SIGN, p11.CKA_DECRYPT, p11.CKA_UNWRAP, p11.CKA_DERIVE))
}

func secretTemplates(n name, k kind, spec provider.Spec) []keyTemplate {
	uses, noVerify := permit(k.uses, p11.CKA_ENCRYPT, p11.CKA_WRAP), permit(nil, p11.CKA_VERIFY)
	sized := slices.Concat(privateTemplate(n, k, k.keyType), uses, attributes(p11.CKA_VALUE_LEN, spec.Bits/8))
	templates := []keyTemplate{{private: slices.Concat(sized, noVerify)}, {private: sized}}
	// A token that chooses the length of an HMAC key chooses that of its hash.
	if typed, ok := hmacKeyTypes[k.mechanism]; ok && spec.Bits == 8*jwa.Lookup(spec.Algorithm).Size {
		templates = append(templates, keyTemplate{private: slices.Concat(privateTemplate(n, k, typed), uses, noVerify)})
	}
	return templates
}

// publicUses maps the use of a private key to that of its public half.
var publicUses = map[int]int{p11.CKA_SIGN: p11.CKA_VERIFY, p11.CKA_DECRYPT: p11.CKA_ENCRYPT}

func pairTemplates(n name, k kind, spec provider.Spec) (templates []keyTemplate) {
	var permitted []int
	if use, ok := publicUses[k.uses[0]]; ok {
		permitted = []int{use}
	}
	private := privateTemplate(n, k, k.keyType)
	uses := permit(permitted, p11.CKA_VERIFY, p11.CKA_ENCRYPT, p11.CKA_WRAP, p11.CKA_DERIVE)
	noSignRecover, noVerifyRecover := permit(nil, p11.CKA_SIGN_RECOVER), permit(nil, p11.CKA_VERIFY_RECOVER)
	for _, shape := range pairShapes(k, spec) {
		public := slices.Concat(n.template(), shape)
		templates = append(templates,
			keyTemplate{slices.Concat(public, uses, noVerifyRecover), slices.Concat(private, noSignRecover)},
			keyTemplate{slices.Concat(public, uses), private},
			keyTemplate{public, private})
	}
	return templates
}

// pairShapes lists the ways to state the size or curve of a pair.
func pairShapes(k kind, spec provider.Spec) [][]*p11.Attribute {
	if k.keyType == p11.CKK_RSA {
		return [][]*p11.Attribute{attributes(p11.CKA_MODULUS_BITS, spec.Bits, p11.CKA_PUBLIC_EXPONENT, []byte{1, 0, 1})}
	}
	id, _ := asn1.Marshal(curves[spec.Curve])
	shapes := [][]*p11.Attribute{attributes(p11.CKA_EC_PARAMS, id)}
	if k.keyType == ckkEdwards {
		curveName, _ := asn1.MarshalWithParams("edwards25519", "printable")
		shapes = append(shapes, attributes(p11.CKA_EC_PARAMS, curveName))
	}
	return shapes
}
