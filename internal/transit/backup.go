package transit

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"strconv"

	"github.com/go-json-experiment/json"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/textfile"
)

// A Backup is one Transit key, with every version that it still has.
type Backup struct {
	Type       KeyType
	Convergent bool
	Versions   []Version // oldest first
}

// A policy is what Transit stores of a key, as far as it matters here.
type policy struct {
	Type              int              `json:"type"`
	KeySize           int              `json:"key_size"`
	Keys              map[string]entry `json:"keys"`
	Derived           bool             `json:"derived"`
	KDF               int              `json:"kdf"`
	Convergent        bool             `json:"convergent_encryption"`
	ConvergentVersion int              `json:"convergent_version"`
	MinAvailable      int              `json:"min_available_version"`
	MinDecryption     int              `json:"min_decryption_version"`
	Latest            int              `json:"latest_version"`
	Template          string           `json:"version_template"`
	SoftDeleted       *bool            `json:"soft_deleted"` // Only OpenBao writes this.
}

// A backupFile is the backup, or something that is wrapped around one.
type backupFile struct {
	Policy  *policy `json:"policy"`
	Archive struct {
		Keys []entry `json:"keys"`
	} `json:"archived_keys"`

	Backup string      `json:"backup"`
	Data   *backupFile `json:"data"`
	Errors []string    `json:"errors"`
}

const mostVersions = 1000

var errNoBackup = fault.Malformed.Errorf("the file is not a Transit backup; make one with `vault read -field=backup transit/backup/NAME`, " +
	"which needs exportable and allow_plaintext_backup")

// ReadBackup reads the base64 text, or the JSON or table that the API and the command
// wrap it in. It refuses the whole if any part cannot be taken over.
func ReadBackup(file []byte) (*Backup, error) {
	f, err := unwrap(textfile.Decode(file), 3)
	if err != nil {
		return nil, err
	}
	p := f.Policy
	first := max(p.MinAvailable, 1)
	b := &Backup{Convergent: p.Convergent}
	if b.Type, err = p.keyType(); err != nil {
		return nil, err
	}
	if err := p.check(b.Type); err != nil {
		return nil, err
	}
	for number := first; number <= p.Latest; number++ {
		e, current := p.Keys[strconv.Itoa(number)]
		if i := number - max(p.MinAvailable, 0); !current && i < len(f.Archive.Keys) {
			e = f.Archive.Keys[i]
		}
		v, err := e.version(p, b.Type)
		if err != nil {
			return nil, fault.Prefix(err, "version %d of the Transit key", number)
		}
		v.Number, v.Disabled = number, number < p.MinDecryption
		b.Versions = append(b.Versions, v)
	}
	return b, nil
}

func unwrap(text []byte, layers int) (f *backupFile, err error) {
	text = bytes.TrimSpace(text)
	if layers == 0 {
		return nil, errNoBackup
	}
	if !bytes.HasPrefix(text, []byte("{")) {
		if _, value, inTable := bytes.Cut(append([]byte("\n"), text...), []byte("\nbackup ")); inTable {
			text = value
		}
		decoded, err := base64.StdEncoding.AppendDecode(nil, bytes.Trim(bytes.Join(bytes.Fields(text), nil), `"'`))
		if err != nil {
			return nil, fault.Suffix(errNoBackup, "if it is one, it is cut short or has other text around it")
		}
		return unwrap(decoded, layers-1)
	}
	// The parser's words might repeat a key. A program that passes numbers through floats
	// leaves them unreadable here.
	if json.Unmarshal(text, &f) != nil {
		return nil, fault.Suffix(errNoBackup, "its JSON is cut short, or a tool has rewritten its long numbers")
	}
	switch f = cmp.Or(f.Data, f); {
	case f.Policy != nil:
		return f, nil
	case f.Backup != "":
		return unwrap([]byte(f.Backup), layers-1)
	case f.Errors != nil:
		return nil, fault.Suffix(errNoBackup, "it holds an error from Vault")
	}
	return nil, errNoBackup
}

func (p *policy) check(t KeyType) error {
	switch {
	case p.SoftDeleted != nil && *p.SoftDeleted:
		return fault.NotAllowed.Errorf("the Transit key is soft-deleted; if it is still wanted, restore it in OpenBao and back it up again")
	case p.Template != "" && p.Template != prefix+"{{version}}:":
		return fault.Unsupported.Errorf("the Transit key has a version_template of its own, so its ciphertexts do not start with %q", prefix)
	case p.Latest < max(p.MinAvailable, 1):
		return fault.InvalidKey.Errorf("the Transit backup has no versions")
	case p.Latest-max(p.MinAvailable, 1) >= mostVersions:
		return fault.LimitExceeded.Errorf("the Transit key has more versions than the limit of %d; trim it first", mostVersions)
	case p.Derived && t.size == 0:
		return fault.Unsupported.Errorf("a derived %s key has another key pair for each context, and a Signet key cannot", t.Name)
	case p.Derived && p.KDF != 1 && (p.KDF != 0 || t.size != 32):
		return fault.Unsupported.Errorf("the Transit key's kdf is %d, which is not known for %s", p.KDF, t.Name)
	}
	return nil
}
