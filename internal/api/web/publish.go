package web

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/netaddr"
)

// published returns the key that a URL names, and what it shows to anyone.
func (s *site) published(r *http.Request) (*key.Key, *key.PublicSet, error) {
	k, err := keystore.RetryIfStale(r.Context(), s.Keys, time.Now(), func() (*key.Key, error) {
		k, err := s.Keys.Get(r.Context(), r.PathValue("name"))
		if err == nil && !k.OnHTTP() {
			return nil, fault.KeyNotFound
		}
		return k, err
	})
	if err != nil {
		return nil, nil, err
	}
	set, err := k.PublicSet(s.Keys.Now())
	return k, set, err
}

func (s *site) serveJWKS(w http.ResponseWriter, r *http.Request) {
	_, set, err := s.published(r)
	if err != nil {
		notPublished(w, err)
		return
	}
	w.Header().Set("ETag", set.ETag)
	s.servePublic(w, r, set.JSON)
}

// serveDiscovery serves the part of OpenID Connect Discovery 1.0 §3 that a
// verifier needs. Signet has no authorization endpoint.
func (s *site) serveDiscovery(w http.ResponseWriter, r *http.Request) {
	k, _, err := s.published(r)
	if err != nil || k.Profile.Issuer == "" {
		notPublished(w, err)
		return
	}
	list := func(s string) jose.Value { return jose.Array([]string{s}, jose.String) }
	s.servePublic(w, r, jose.Object{
		{Name: "issuer", Value: jose.String(k.Profile.Issuer)},
		{Name: "jwks_uri", Value: jose.String(s.keyURL(k) + "/jwks.json")},
		{Name: "id_token_signing_alg_values_supported", Value: list(k.Algorithm)},
		{Name: "response_types_supported", Value: list("id_token")},
		{Name: "subject_types_supported", Value: list("public")},
	}.JSON())
}

// keyURL is where verifiers reach a key's documents. It never comes from the
// request, whose Host a shared cache would hand on to others.
func (s *site) keyURL(k *key.Key) string {
	switch {
	case s.PublicURL != "":
		return strings.TrimSuffix(s.PublicURL, "/") + "/v1/keys/" + k.Name
	case netaddr.IsBaseURL(k.Profile.Issuer):
		return strings.TrimSuffix(k.Profile.Issuer, "/")
	}
	return s.LocalURL + "/v1/keys/" + k.Name
}

func (s *site) servePublic(w http.ResponseWriter, r *http.Request, document []byte) {
	// Every verifier accepts application/json; some refuse application/jwk-set+json.
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", fmt.Sprintf("public, max-age=%d", s.Keys.CacheFor()/time.Second))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(document))
}

// notPublished answers alike for a key that is absent and one that is not
// public, so that names cannot be probed.
func notPublished(w http.ResponseWriter, err error) {
	w.Header().Set("Cache-Control", "no-store")
	if errors.Is(err, fault.StoreUnavailable) {
		http.Error(w, "the store is unavailable", http.StatusServiceUnavailable)
		return
	}
	http.Error(w, "no public keys are published under this name", http.StatusNotFound)
}
