package keyfile

import (
	"regexp"
	"strings"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/textfile"
)

// This file names the forms that are recognized only to say what to do.

const (
	pgpAdvice = "OpenPGP keys are not supported: gpg --export-ssh-key 'KEYID!' prints the public key in a form that is; " +
		"to sign, create a new key"
	pkcs7Advice   = "PKCS#7 bundles are not supported: convert with openssl pkcs7 -print_certs -in FILE, adding -inform DER if it is binary"
	requestAdvice = "the file is a certificate request (CSR): import the private key that made it, " +
		"or take out its public key with openssl req -pubkey -noout -in FILE"
	keyStoreAdvice = "Java key stores (JKS, JCEKS) are not supported: convert with " +
		"keytool -importkeystore -srckeystore FILE -destkeystore NEW.p12 -deststoretype PKCS12"
	pbes1Advice = "the key is encrypted with PBES1 (PKCS#5 v1.5), which is not supported: " +
		"convert with openssl pkey -provider legacy -provider default -aes256 -in FILE"
)

// foreignPrefixes are sure enough signs of a key file to refuse it as a secret too.
var foreignPrefixes = []struct{ prefix, advice string }{
	{"PuTTY-User-Key-File-", "PuTTY keys are not supported: convert with puttygen FILE -O private-openssh -o NEW"},
	{"---- BEGIN SSH2 ", "SSH2 key files are not supported: convert with ssh-keygen -i -f FILE"},
	{"\xfe\xed\xfe\xed\x00\x00\x00", keyStoreAdvice},
	{"\xce\xce\xce\xce\x00\x00\x00", keyStoreAdvice},
	{"\x30\x80\x02\x01\x03\x30", "the PKCS#12 file is BER, not DER: convert it to PEM with openssl pkcs12 -in FILE, adding -legacy if it is old"},
}

// foreignPatterns are tried only on data that would be refused anyway. A byte
// that is not ASCII matches as the character of the same number.
var foreignPatterns = []struct {
	pattern *regexp.Regexp
	advice  string
}{
	{regexp.MustCompile(`<(\w+:)?(RSAKeyValue|RSAParameters)\b`), `XML RSAKeyValue keys are not supported: copy the text of ` +
		`Modulus, Exponent and, if it is there, D into the JWK {"kty":"RSA","n":"…","e":"…","d":"…"}`},
	{regexp.MustCompile(`(?m)^(AGE-SECRET-KEY-1|AGE-PLUGIN-|age1[a-z0-9]{58})`),
		"age keys are not supported, and JOSE cannot read what age encrypted: decrypt with age -d -i FILE, and encrypt again under a new ECDH-ES key"},
	{regexp.MustCompile(`type\.googleapis\.com\\?/google\.crypto\.tink\.|"encryptedKeyset"`),
		"Tink keysets are not supported: Tink's JwkSetConverter writes a public JWT keyset as a JWK Set; to sign, create a new key"},
	{regexp.MustCompile(`(?s)^([\x95\x99]..|[\x94\x98].|[\xc5\xc6]..?)\x04....[\x01\x11\x13\x16]`), pgpAdvice},
	{regexp.MustCompile(`(?s)^\x30.{1,4}\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02`), pkcs7Advice},
	{regexp.MustCompile(`^\x1e\xf1\xb5\xb0`), "Microsoft PVK keys are not supported: convert with openssl rsa -inform PVK -in FILE"},
	{regexp.MustCompile(`(?s)^[\x06\x07]\x02.{6}RSA[12]`),
		"Microsoft key blobs are not supported: convert with openssl rsa -inform MSBLOB -in FILE, adding -pubin for a public key"},
	{regexp.MustCompile(`(?i)BEGIN[ A-Z0-9]* (KEY|CERTIFICATE)`),
		"the PEM BEGIN line is damaged: it needs capitals and exactly five plain hyphens on each side, which editors turn into dashes"},
	{regexp.MustCompile(`-----END `), "the PEM block has no BEGIN line: the start of the file is missing"},
}

// unrecognized returns the refusal for data that is no key file.
func unrecognized(data []byte) error {
	const examined = 4096
	text := textfile.Decode(data)
	var characters strings.Builder
	for _, b := range text[:min(len(text), examined)] {
		characters.WriteRune(rune(b))
	}
	for _, f := range foreignPatterns {
		if f.pattern.MatchString(characters.String()) {
			return fault.Malformed.Errorf("%s", f.advice)
		}
	}
	if decodeEd25519(data) != nil {
		return fault.Malformed.Errorf("%v; %s", errNoKeyFile, ed25519Advice)
	}
	return errNoKeyFile
}

// foreignBlock returns the refusal for a type of PEM block that is not read.
func foreignBlock(blockType string) error {
	switch {
	case strings.HasPrefix(blockType, "PGP "):
		return fault.Unsupported.Errorf(pgpAdvice)
	case blockType == "PKCS7" || blockType == "CMS" || blockType == "PKCS #7 SIGNED DATA":
		return fault.Unsupported.Errorf(pkcs7Advice)
	case strings.HasPrefix(blockType, "DSA "):
		return unsupportedType("DSA")
	}
	return fault.Unsupported.Errorf("a PEM block of type %s is not supported", fault.Quote(blockType))
}
