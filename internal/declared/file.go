// Package declared makes a server's keys match a YAML file.
//
// [Read] checks the file's form, [File.Plan] compares it with the server and has the
// server check each step, and only then does [Step.Apply] change anything. A step
// creates a key or updates its policy. What could not be undone is a fault in the file.
package declared

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/textfile"
)

// settings is one key of the file.
type settings struct {
	Algorithm  string `yaml:"alg"`
	Encryption string `yaml:"enc"`
	MAC        string `yaml:"mac"`
	Curve      string `yaml:"curve"`
	RSABits    int    `yaml:"rsa_bits"`
	Provider   string `yaml:"provider"`

	Allow          []string      `yaml:"allow"`
	RotationPeriod time.Duration `yaml:"rotation_period"`
	Retention      time.Duration `yaml:"retention"`
	HideFromHTTP   bool          `yaml:"hide_from_http"`
	Profile        profile       `yaml:"profile"`
	Trust          trust         `yaml:"trust"`
}

type profile struct {
	Issuer          string        `yaml:"issuer"`
	Audiences       []string      `yaml:"audiences"`
	DefaultTTL      time.Duration `yaml:"default_ttl"`
	MaxTTL          time.Duration `yaml:"max_ttl"`
	Type            string        `yaml:"type"`
	RequiredClaims  []string      `yaml:"required_claims"`
	ForbiddenClaims []string      `yaml:"forbidden_claims"`
}

type trust struct {
	Issuer       string        `yaml:"issuer"`
	OtherIssuers []string      `yaml:"other_issuers"`
	Tenants      []string      `yaml:"tenants"`
	JWKSURL      string        `yaml:"jwks_url"`
	CA           string        `yaml:"ca"`
	CAFile       config.Path   `yaml:"ca_file"`
	Roots        string        `yaml:"roots"`
	RootsFile    config.Path   `yaml:"roots_file"`
	Names        []string      `yaml:"names"`
	URLs         []string      `yaml:"urls"`
	MaxStale     time.Duration `yaml:"max_stale"`
}

// A File is the keys that someone has declared.
type File struct {
	document *config.Document
	keys     []declaration // in the order of the file
}

type declaration struct {
	name   string
	spec   client.KeySpec
	policy client.KeyPolicy
}

// setting returns the dotted name of one of the key's settings, or for "" of the key.
func (d declaration) setting(name string) string {
	return strings.TrimSuffix("keys."+d.name+"."+name, ".")
}

// Read reads the text of a file, whose paths are relative to base. Its error lists
// every fault, each with its line.
func Read(name, base string, text []byte) (*File, error) {
	var content struct {
		Keys map[string]settings `yaml:"keys"`
	}
	document, err := config.Decode(name, base, text, &content)
	if err != nil {
		return nil, err
	}
	if document.Line("keys") == 0 && document.Err() == nil {
		return nil, fmt.Errorf(`%s has no "keys:"`, name)
	}
	f := &File{document: document}
	for _, name := range slices.SortedFunc(maps.Keys(content.Keys), func(a, b string) int {
		return cmp.Or(document.Line("keys."+a)-document.Line("keys."+b), strings.Compare(a, b))
	}) {
		f.keys = append(f.keys, f.declare(name, content.Keys[name]))
	}
	return f, document.Err()
}

func (f *File) declare(name string, s settings) declaration {
	d, t := declaration{name: name}, s.Trust
	if s.Algorithm == "" {
		f.fail(d, "alg", "it needs an alg, such as ES256 to sign or A256KW to encrypt")
	}
	if f.document.Line(d.setting("trust.max_stale")) != 0 {
		t.MaxStale = max(t.MaxStale, 1) // To the API, zero means the default.
	}
	d.spec = client.KeySpec{Algorithm: s.Algorithm, Encryption: s.Encryption, MAC: s.MAC, Curve: s.Curve, RSABits: s.RSABits, Provider: s.Provider}
	d.policy = client.KeyPolicy{
		Allow: s.Allow, RotationPeriod: s.RotationPeriod, Retention: s.Retention, HideFromHTTP: s.HideFromHTTP, Profile: client.TokenProfile(s.Profile),
		Trust: client.Trust{
			Issuer: t.Issuer, OtherIssuers: t.OtherIssuers, Tenants: t.Tenants, JWKSURL: t.JWKSURL, Names: t.Names, URLs: t.URLs, MaxStale: t.MaxStale,
			CA: f.pem(d, "trust.ca", t.CA, t.CAFile), Roots: f.pem(d, "trust.roots", t.Roots, t.RootsFile),
		},
	}
	return d
}

// pem returns certificates that are given either as text or by a file.
func (f *File) pem(d declaration, setting, text string, file config.Path) string {
	if file == "" {
		return text
	}
	content, err := textfile.Read(string(file))
	if text != "" {
		f.fail(d, setting+"_file", "give either %s or %s_file", setting, setting)
	} else if err != nil {
		f.fail(d, setting+"_file", "%v", err)
	}
	return strings.ToValidUTF8(string(content), "?")
}

// fail adds a fault at one of a key's settings.
func (f *File) fail(d declaration, setting, format string, args ...any) {
	f.document.Failf(d.setting(setting), "key %q: %s", d.name, fmt.Sprintf(format, args...))
}
