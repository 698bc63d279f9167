package josetest

import (
	_ "embed"
	"encoding/json"
)

// drafts holds the worked examples of these IETF Internet-Drafts, with their
// keys as JWKs: draft-jones-json-web-token-00, draft-ietf-jose-json-web-signature-10,
// draft-ietf-jose-json-web-encryption-04, draft-ietf-jose-json-web-key-17 and
// draft-jones-jose-key-managed-json-web-signature-00.
//
//go:embed drafts.json
var drafts []byte

// An Example is a worked example of a draft.
type Example struct {
	Name, Format, Alg, Object, Content, Passphrase string
	Key                                            json.RawMessage
	MustFail                                       string `json:"must_fail"`
	MACKey                                         string `json:"mac_key"`
	CMK, CEK, CIK                                  string
}

// Examples returns every example of the drafts.
func Examples() (all []Example) {
	Must(0, json.Unmarshal(drafts, &all))
	return all
}

// Draft returns the example with this name.
func Draft(name string) Example {
	for _, e := range Examples() {
		if e.Name == name {
			return e
		}
	}
	panic("no example named " + name)
}

// JWA returns the example's key.
func (e Example) JWA() Key { return ParseKey(e.Alg, "", Object(string(e.Key))) }
