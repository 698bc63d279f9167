package keyfile

import (
	"encoding/asn1"
	"fmt"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestLabels(t *testing.T) {
	fill := replacing("KEY1", string(jose.String(file("ec.pem"))), "KEY2", string(jose.String(file("rsa.pem"))),
		"CERT1", string(jose.String(file("ec.crt"))), "CERT2", string(jose.String(file("rsa.crt"))))
	aliased := func(name, key string) safeBag {
		attribute := marshal(struct {
			Type   asn1.ObjectIdentifier
			Values []string `asn1:"set"`
		}{oidFriendlyName, []string{name}})
		return safeBag{oidKeyBag, tag(oidKeyBag, asn1.RawValue{FullBytes: derOf(key)}).Value, asn1.RawValue{Tag: asn1.TagSet, IsCompound: true, Bytes: attribute}}
	}
	bags := marshal([]safeBag{aliased("old", "ec.pem"), aliased("new", "rsa.pem")})
	store := marshal(pfx{Version: 3, Contents: tag(oidData, marshal([]tagged{tag(oidData, bags)}))})
	// Each entry is written as name/kid/sequence.
	for data, want := range map[string]string{
		fill(`{"private_key":KEY1,"private_key_id":"0123abcd"}`):                                          "private_key/0123abcd/0",
		fill(`{"previous_private_key":KEY2,"kid":"a","private_key":KEY1}`):                                "previous_private_key//0 private_key/a/0",
		fill(`{"appAuth":{"publicKeyID":"a","privateKey":KEY1}}`):                                         "appAuth/a/0",
		fill(`{"kid":7,"jwtKey":KEY1}`):                                                                   "jwtKey/7/0",
		fill(`{"current":KEY1,"2023":KEY2}`):                                                              "current//0 2023//0",
		fill(`{"JWT_SIGNING_KEY_PROD":KEY1}`):                                                             "JWT_SIGNING_KEY_PROD//0",
		fill(`{"privateKeyPkcs8":KEY1}`):                                                                  "privateKeyPkcs8//0",
		fill(`[{"id":"y","version":2,"key":KEY1},{"id":"x","version":1,"key":KEY2}]`):                     "x//1 y//2",
		`{"SecretString":` + string(jose.String(fill(`{"private_key_id":"a","private_key":KEY1}`))) + `}`: "private_key/a/0",
		"keys:\n  \"1\": |\n" + file("ec.pem") + "  \"2\": |\n" + file("rsa.pem"):                         "1//1 2//2",
		"keys    map[1:" + file("ec.pem") + " 2:" + file("rsa.pem") + "]":                                 "1//1 2//2",
		fill(`{"private_key":KEY1,"certificate":CERT1}`):                                                  "private_key//0",
		fill(`{"data":{"keys":{"10":KEY1,"9":KEY2}}}`):                                                    "9//9 10//10",
		fill(`{"keys":{"1":{"public_key":CERT1,"name":"P-256"}}}`):                                        "1//1",
		fill(`{"b2":CERT1,"a1":CERT2}`):                                                                   "b2/b2/0 a1/a1/0",
		fill(`[{"kid":"a","pem":KEY1},{"pem":KEY2}]`):                                                     "/a/0 //0",
		fill("```json\n{\"kid\":\u00a0\"a\",\"pem\":KEY1,}\n```"):                                         "pem/a/0",
		"friendlyName: old\n" + file("ec.pem", "rsa.pem"):                                                 "old//0 //0",
		fill("OLD=KEY1\nNEW=KEY2\n"):                                                                      "OLD//0 NEW//0",
		strings.Replace(file("ec-des.pem"), "\n", "\nkid: a\n", 1):                                        "/a/0",
		strings.Replace(file("ec.pem"), "\n", "\nComment: b\n\n", 1):                                      "b//0",
		string(store):              "old//0 new//0",
		string(store) + "\x00\x00": "old//0 new//0",
	} {
		entries, err := read(t.Context(), []byte(data), options())
		expect.OK(t, err)
		var got []string
		for _, e := range entries {
			expect.OK(t, e.Err)
			expect.Equal(t, "answers to any kid", e.AnyID, e.ID != "")
			got = append(got, fmt.Sprintf("%s/%s/%d", e.Name, e.ID, e.Sequence))
		}
		expect.Equal(t, "labels", strings.Join(got, " "), want)
	}
}

func TestDamagedContainersAreReported(t *testing.T) {
	key := string(jose.String(file("ec.pem")))
	expect.Contains(t, strings.Join(one(t, `{"kid":"a" "pem":`+key+`}`, options()).Ignored, ""), "not valid JSON")
	entries := expect.Must(read(t.Context(), []byte(`{"keys":{"1":`+key+`,"2":""}}`), options()))
	expect.Refused(t, entries[1].Err, fault.Malformed, "not PEM")
}

func TestUnreadableCertificates(t *testing.T) {
	ca := certtest.NewCA()
	c := ca.Issue("leaf")
	negative, broken := certtest.Block(c.WithSerial(-4711)), certtest.Block(c.Raw[:99])
	for _, f := range []struct {
		data, cause string
		kept        int
	}{
		{negative, "negative serial", 0},
		{c.KeyPEM() + negative + ca.PEM(), "negative serial", 0},
		{c.KeyPEM() + c.PEM() + certtest.Block(ca.WithSerial(-1)), "negative serial", 1},
		{broken + ca.PEM() + c.KeyPEM(), "certificate 1 of the file", 0},
		{c.KeyPEM() + c.PEM() + ca.PEM()[:99], "certificate 2 of the file", 1},
	} {
		k := one(t, f.data, options())
		expect.Equal(t, "certificates", len(k.Chain), f.kept)
		expect.Contains(t, strings.Join(k.Ignored, ""), f.cause)
	}
	refused(t, ca.PEM()+broken, options(), fault.Malformed, "certificate 2 of the file cannot be read")
	refused(t, file("ec.pem")+negative, options(), fault.InvalidKey, "another key")
}
