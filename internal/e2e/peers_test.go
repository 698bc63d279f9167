package e2e

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	gojose "github.com/go-jose/go-jose/v4"
	jwxa "github.com/lestrrat-go/jwx/v3/jwa"
	jwxe "github.com/lestrrat-go/jwx/v3/jwe"
	jwxk "github.com/lestrrat-go/jwx/v3/jwk"
	jwxs "github.com/lestrrat-go/jwx/v3/jws"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A job asks another library to read Object, or if that is empty, to write Payload.
type job struct {
	Alg     string          `json:"alg"`
	Enc     string          `json:"enc"` // empty for a JWS
	Format  string          `json:"format"`
	Key     json.RawMessage `json:"key"`
	Payload string          `json:"payload"`
	Object  string          `json:"object"`
}

type peer func(job) (string, error)

// A library is a column of the manual's table.
type library struct {
	peer
	formats []client.Format
}

// python has the packages of peers/requirements.txt.
var python = expect.Must(filepath.Abs("peers/.venv/bin/python"))

func needPeers(t *testing.T) {
	for _, installed := range []string{"node_modules/node-26", ".venv", "java/target"} {
		if _, err := os.Stat("peers/" + installed); err != nil {
			expect.Missing(t, "run `make -C internal/e2e/peers` first, on Linux with x86-64")
		}
	}
}

// libraries starts each library, in the order of the table's columns.
func libraries(t *testing.T) []library {
	needPeers(t)
	all := []client.Format{client.FormatCompact, client.FormatFlattened, client.FormatJSON}
	java := func(class string) peer {
		return external(t, "java", "-cp", "java/target/classes:java/target/dependency/*", "peers."+class)
	}
	return []library{
		{external(t, "node", "jose.js"), all},
		{external(t, "node_modules/node-26/bin/node", "--no-warnings", "jose.js"), all},
		{external(t, python, "with_jwcrypto.py"), all},
		{external(t, python, "with_joserfc.py"), all},
		{external(t, python, "with_pyjwt.py"), all[:1]},
		{java("WithNimbus"), all[:1]},
		{java("WithJose4j"), all[:1]},
		{withGoJOSE, all},
		{withJWX, all},
	}
}

// external runs a program that answers jobs line by line.
func external(t *testing.T, program string, args ...string) peer {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = "peers", os.Stderr
	input, output := expect.Must(cmd.StdinPipe()), json.NewDecoder(expect.Must(cmd.StdoutPipe()))
	expect.OK(t, cmd.Start())
	t.Cleanup(func() { _ = input.Close(); _ = cmd.Wait() })
	return func(j job) (string, error) {
		var answer struct{ Result, Error string }
		expect.OK(t, errors.Join(json.NewEncoder(input).Encode(j), output.Decode(&answer)))
		if answer.Error != "" {
			return "", errors.New(answer.Error)
		}
		return answer.Result, nil
	}
}

func withGoJOSE(j job) (string, error) {
	var key gojose.JSONWebKey
	if err := key.UnmarshalJSON(j.Key); err != nil {
		return "", err
	}
	if j.Object != "" {
		content, err := readWithGoJOSE(j, key.Key)
		return string(content), err
	}
	var made interface {
		CompactSerialize() (string, error)
		FullSerialize() string
	}
	if j.Enc == "" {
		signer, err := gojose.NewSigner(gojose.SigningKey{Algorithm: gojose.SignatureAlgorithm(j.Alg), Key: key.Key}, nil)
		if err != nil {
			return "", err
		}
		made = expect.Must(signer.Sign([]byte(j.Payload)))
	} else {
		encrypter, err := gojose.NewEncrypter(gojose.ContentEncryption(j.Enc), gojose.Recipient{Algorithm: gojose.KeyAlgorithm(j.Alg), Key: key.Key}, nil)
		if err != nil {
			return "", err
		}
		made = expect.Must(encrypter.Encrypt([]byte(j.Payload)))
	}
	if j.Format == "compact" {
		return made.CompactSerialize()
	}
	return made.FullSerialize(), nil
}

func readWithGoJOSE(j job, key any) ([]byte, error) {
	parseSigned, parseEncrypted := gojose.ParseSignedJSON, gojose.ParseEncryptedJSON
	if j.Format == "compact" {
		parseSigned, parseEncrypted = gojose.ParseSignedCompact, gojose.ParseEncryptedCompact
	}
	if j.Enc == "" {
		signed, err := parseSigned(j.Object, []gojose.SignatureAlgorithm{gojose.SignatureAlgorithm(j.Alg)})
		if err != nil {
			return nil, err
		}
		return signed.Verify(key)
	}
	sealed, err := parseEncrypted(j.Object, []gojose.KeyAlgorithm{gojose.KeyAlgorithm(j.Alg)}, []gojose.ContentEncryption{gojose.ContentEncryption(j.Enc)})
	if err != nil {
		return nil, err
	}
	return sealed.Decrypt(key)
}

func withJWX(j job) (string, error) {
	key, err := jwxk.ParseKey(j.Key)
	a, unknown := jwxa.KeyAlgorithmFrom(j.Alg)
	if err := errors.Join(err, unknown); err != nil {
		return "", err
	}
	signing, encrypting := []jwxs.SignOption{jwxs.WithKey(a, key)}, []jwxe.EncryptOption{jwxe.WithKey(a, key), jwxe.WithLegacyHeaderMerging(false)}
	if j.Format != "compact" {
		signing, encrypting = append(signing, jwxs.WithJSON()), append(encrypting, jwxe.WithJSON())
	}
	var out []byte
	switch enc, _ := jwxa.LookupContentEncryptionAlgorithm(j.Enc); {
	case j.Enc == "" && j.Object == "":
		out, err = jwxs.Sign([]byte(j.Payload), signing...)
	case j.Enc == "":
		out, err = jwxs.Verify([]byte(j.Object), jwxs.WithKey(a, key))
	case j.Object == "":
		out, err = jwxe.Encrypt([]byte(j.Payload), append(encrypting, jwxe.WithContentEncryption(enc))...)
	default:
		out, err = jwxe.Decrypt([]byte(j.Object), jwxe.WithKey(a, key), jwxe.WithMaxPBES2Count(1_000_000))
	}
	return string(out), err
}
