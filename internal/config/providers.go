package config

import (
	"maps"
	"net"
	"net/url"
	"slices"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/netaddr"
)

// A Provider is a place where keys are held, besides "software".
type Provider struct {
	Type string `yaml:"type"`

	Module     Path   `yaml:"module"`
	TokenLabel string `yaml:"token_label"`
	PINFile    Path   `yaml:"pin_file"`
	Sessions   int    `yaml:"sessions"`

	Region   string `yaml:"region"`
	Endpoint string `yaml:"endpoint"`
}

func (c *Config) checkProviders(k *checker) {
	for _, name := range slices.Sorted(maps.Keys(c.Providers)) {
		at, p := "providers."+name, c.Providers[name]
		k.require(key.ValidName.MatchString(name) && name != "software", at, nameRule+`, and not "software"`)
		switch p.Type {
		case "pkcs11":
			k.require(p.Module != "" && p.TokenLabel != "" && p.PINFile != "", at, "needs a module, a token_label and a pin_file")
			k.require(p.Region+p.Endpoint == "", at, "is pkcs11, so it takes no region or endpoint")
			k.require(p.Sessions <= 1024, at+".sessions", "must be at most 1024")
		case "awskms":
			k.require(p.Region != "", at, "needs a region")
			k.require(p == Provider{Type: p.Type, Region: p.Region, Endpoint: p.Endpoint}, at, "is awskms, so it takes only a region and an endpoint")
			k.require(p.Endpoint == "" || isSafeURL(p.Endpoint), at+".endpoint", "must be an https URL, or an http one on loopback")
		default:
			k.require(false, at+".type", "must be pkcs11 or awskms")
		}
	}
}

func isSafeURL(text string) bool {
	u, _ := url.Parse(text)
	return netaddr.IsBaseURL(text) && (u.Scheme == "https" || netaddr.IsLocal(net.JoinHostPort(u.Hostname(), "0")))
}
