package transit_test

import (
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/transittest"
	"github.com/signet-kms/signet/internal/transit"
)

func TestEveryWrapping(t *testing.T) {
	k := transittest.Named("floor")
	decoded := string(expect.Must(base64.StdEncoding.DecodeString(k.Backup)))
	for _, file := range []string{
		k.Backup, k.Backup + "\r\n", "\ufeff" + k.Backup, `"` + k.Backup + `"`, regexp.MustCompile(".{64}").ReplaceAllString(k.Backup, "$0\n"), decoded,
		`{"backup":"` + k.Backup + `"}`, `{"request_id":"1","data":{"backup":"` + k.Backup + `"},"warnings":null}`,
		"Key       Value\n---       -----\nbackup    " + k.Backup + "\n",
	} {
		b, err := transit.ReadBackup([]byte(file))
		expect.OK(t, err)
		expect.Equal(t, "versions", fmt.Sprint(len(b.Versions), b.Versions[1].Disabled, b.Versions[2].Disabled), "4 true false")
	}
}

func TestRefusals(t *testing.T) {
	aes, derived, p256 := transittest.Named("aes256"), transittest.Named("derived"), transittest.Named("p256")
	const fromVault, notDeleted = `"other":false`, `"soft_deleted":false`
	for _, c := range []struct {
		file  []byte
		cause string
	}{
		{nil, "not a Transit backup"},
		{[]byte(aes.Backup[:1001]), "cut short"},
		{[]byte(aes.Backup[:1000]), "cut short"},
		{[]byte(`{"errors":["exporting is disallowed on the policy"]}`), "allow_plaintext_backup"},
		{[]byte(`{"data":{"keys":{"1":"AAAA"}}}`), "not a Transit backup"},
		{aes.Edited(`"type":0`, `"type":10`), "managed_key in Vault and hmac in OpenBao"},
		{aes.Edited(`"type":0`, `"type":11`, notDeleted, fromVault), "hmac in Vault"},
		{aes.Edited(`"type":0`, `"type":11,"key_size":32`), "hmac in Vault"},
		{aes.Edited(`"type":0`, `"type":12`), "type is 12"},
		{aes.Edited(notDeleted, `"soft_deleted":true`), "soft-deleted"},
		{aes.Edited(`"version_template":""`, `"version_template":"x{{version}}"`), "version_template"},
		{aes.Edited(`"latest_version":3`, `"latest_version":4`), "version 4 of the Transit key: its material is missing"},
		{aes.Edited(`"latest_version":3`, `"latest_version":0`), "no versions"},
		{aes.Edited(`"latest_version":3`, `"latest_version":99999`), "limit"},
		{aes.Edited(`"type":0`, `"type":8`), "damaged"},
		{derived.Edited(`"kdf":1`, `"kdf":2`), "kdf"},
		{derived.Edited(`"convergent_encryption":false`, `"convergent_encryption":true`), "lack their nonce"},
		{transittest.Named("ed25519").Edited(`"derived":false`, `"derived":true`), "for each context"},
		{p256.Edited(`"ec_d":2726888537`, `"ec_d":2726888538`), "version 1 of the Transit key"},
		{p256.Edited(`"ec_d":2726888537`, `"ec_d":2.726888537`), "long numbers"},
		{p256.Edited(`"type":1`, `"type":6`), "damaged"},
		{transittest.Named("rsa-sign").Edited(`"E":65537`, `"E":3`), "damaged"},
	} {
		err := expect.Err(transit.ReadBackup(c.file))
		expect.Fails(t, err, c.cause)
		expect.Equal(t, c.cause+" has a reason", fault.ReasonOf(err) != "", true)
	}
}

func TestTheArchiveOfATrimmedKey(t *testing.T) {
	k := transittest.Named("floor")
	whole := expect.Must(transit.ReadBackup([]byte(k.Backup)))
	// Trimming to version 2 takes the placeholder and version 1 off the front.
	text := string(expect.Must(base64.StdEncoding.DecodeString(k.Backup)))
	front := regexp.MustCompile(`"archived_keys":\{"keys":\[(\{[^{}]*\},){2}`).FindString(text)
	trimmed := expect.Must(transit.ReadBackup(k.Edited(front, `"archived_keys":{"keys":[`, `"min_available_version":0`, `"min_available_version":2`)))
	expect.Equal(t, "the first version", fmt.Sprint(trimmed.Versions[0].Number, *trimmed.Versions[0].Material), fmt.Sprint(2, *whole.Versions[1].Material))
}

func TestMalformedCiphertexts(t *testing.T) {
	for _, text := range []string{"vault:v", "vault:v1", "vault:vx:AAAA", "vault:v-1:AAAA", "vault:v99999999999:AAAA", "vault:v1:AAA", "vault:v1:A AA", "vault:v1:-_-_"} {
		expect.Refused(t, expect.Err(transit.Parse([]byte(text))), fault.Malformed)
	}
	expect.Equal(t, "v0", expect.Must(transit.Parse([]byte("vault:v0:AAAA\n"))).Version, 1)
}

func FuzzBackup(f *testing.F) {
	for _, k := range transittest.Keys() {
		if !strings.HasPrefix(k.Name, "rsa") {
			f.Add(expect.Must(base64.StdEncoding.DecodeString(k.Backup)), k.Objects[0].Ciphertext, k.Objects[0].Context)
		}
	}
	f.Fuzz(func(t *testing.T, file []byte, object, context string) {
		b, err := transit.ReadBackup(file)
		if err != nil {
			expect.Equal(t, "it has a reason", fault.ReasonOf(err) != "", true)
			return
		}
		c, _ := transit.Parse([]byte(object))
		for _, v := range b.Versions {
			if v.Material != nil {
				if _, err := expect.Must(transit.Open(v.Material.Bytes())).Decrypt(c, []byte(context), nil); err != nil && fault.ReasonOf(err) == "" {
					t.Fatal(err)
				}
			}
		}
	})
}
