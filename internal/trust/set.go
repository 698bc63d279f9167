package trust

import (
	"bytes"
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	jsonv1 "github.com/go-json-experiment/json/v1"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/trust/keycache"
)

// A remoteSet is a JWK Set at a URL. Its cache runs one fetch at a time.
type remoteSet struct {
	*Source
	document document
	latest   atomic.Pointer[fetchedSet]
}

// A fetchedSet is a set with what its publisher says beside the keys.
type fetchedSet struct {
	keycache.Set
	url string
	// issuerOf holds the "issuer" of each key that has one, by kid. Entra limits a
	// key to one tenant that way.
	issuerOf map[string]string
}

// setExtensions are the members that some issuers add to a set.
type setExtensions struct {
	RefreshHint int `json:"spiffe_refresh_hint"` // in seconds
	Keys        []struct {
		ID     string `json:"kid"`
		Issuer string `json:"issuer"`
	} `json:"keys"`
}

// fetch takes a set with no usable key as it is: the issuer may have withdrawn them all.
func (r *remoteSet) fetch(ctx context.Context, url string) (jwa.KeySet, time.Duration, error) {
	body, cache, err := r.document.get(ctx, r.Source, url)
	if err != nil {
		return nil, 0, err
	}
	entries, err := jwk.ParsePublished(body, r.Limits.Depth)
	if err != nil {
		return nil, 0, notASet(body, err)
	}
	set := &fetchedSet{Set: keycache.NewSet(r.algorithm, entries, r.MinRSABits, r.MaxRSABits), url: url, issuerOf: map[string]string{}}
	var extensions setExtensions
	_ = json.Unmarshal(body, &extensions, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true), jsonv1.ReportErrorsWithLegacySemantics(true)) // They are optional.
	for _, k := range extensions.Keys {
		if k.Issuer != "" {
			set.issuerOf[k.ID] = k.Issuer
		}
	}
	r.logNews(r.latest.Swap(set), set)
	otherwise := defaultAge
	if hint := extensions.RefreshHint; hint > 0 {
		otherwise = time.Duration(min(hint, 86400)) * time.Second
	}
	return set, freshness(cache, otherwise), nil
}

// notASet says what a URL gives in the place of a JWK Set, without quoting it.
func notASet(body []byte, err error) error {
	has := func(text string) bool { return bytes.Contains(body, []byte(text)) }
	switch trimmed := bytes.TrimSpace(body); {
	case len(trimmed) == 0:
		return unfit("its answer is empty")
	case trimmed[0] == '<':
		return unfit("its answer is HTML or XML, not a JWK Set; check the URL, and any proxy or login in front of it")
	case has(`"jwks_uri"`):
		return unfit(`its answer is a discovery document, not a JWK Set; give the "jwks_uri" in it, or only the issuer`)
	case has("-----BEGIN "):
		return unfit("its answer holds PEM, not a JWK Set; give the issuer's JWK Set URL, or import that file as a key")
	case has(`"kty"`) && !has(`"keys"`):
		return unfit(`its answer has a JWK, but not in a set's "keys"; import that file as a key`)
	}
	return fault.Suffix(err, `the URL must be that of the JWK Set itself, which discovery names as "jwks_uri"`)
}

// logNews logs what is wrong with a set once, and not at each fetch.
func (r *remoteSet) logNews(before, now *fetchedSet) {
	var known []keycache.Remark
	if before != nil {
		known = before.Remarks()
	}
	LogRemarks(r.Log.With("url", now.url), now.Remarks(), known)
	if now.Len() == 0 && (before == nil || before.Len() > 0) {
		r.Log.Warn("a trusted issuer's JWK Set has no usable key", "url", now.url, "alg", r.algorithm.Name)
	}
}

// mostRemarks bounds what an issuer can put in the log and in a description.
const mostRemarks = 100

// LogRemarks logs those remarks on a set that are not known already.
func LogRemarks(log *slog.Logger, remarks, known []keycache.Remark) {
	for _, r := range remarks[:min(len(remarks), mostRemarks)] {
		if slices.ContainsFunc(known, func(k keycache.Remark) bool { return k.ID == r.ID && k.Message == r.Message }) {
			continue
		}
		message := "a part of a key in a JWK Set is ignored"
		if r.Skipped {
			message = "a key in a JWK Set is left out"
		}
		log.Warn(message, "entry", r.Entry, "kid", clip(r.ID), "reason", r.Message)
	}
}

func clip(id string) string {
	const longest = 256
	return strings.ToValidUTF8(id[:min(len(id), longest)], "?")
}

// A SetStatus is what this server has last seen of one of an issuer's sets.
type SetStatus struct {
	URL     string
	Keys    int // that are used
	Remarks []keycache.Remark
}

// Status returns the sets that have been fetched. It fetches nothing.
func (s *Source) Status() (sets []SetStatus) {
	for _, r := range s.sets {
		set := r.latest.Load()
		if set == nil {
			continue
		}
		status := SetStatus{URL: set.url, Keys: set.Len()}
		for _, remark := range set.Remarks()[:min(len(set.Remarks()), mostRemarks)] {
			remark.ID = clip(remark.ID)
			status.Remarks = append(status.Remarks, remark)
		}
		sets = append(sets, status)
	}
	return sets
}
