package cli

import (
	"fmt"
	"slices"
	"time"

	"github.com/signet-kms/signet/client"
)

// key prints the result of a call that returns a key.
func (o output) key(k *client.Key, err error) error {
	if err != nil {
		return err
	}
	warn(k.Warnings...)
	return o.result(k, describeKey(k).bytes())
}

func describeKey(k *client.Key) *table {
	t := new(table)
	field(t, "name", k.Name)
	field(t, "algorithm", k.Spec.Algorithm)
	field(t, "encryption", k.Spec.Encryption)
	field(t, "KMJWS MAC", k.Spec.MAC)
	field(t, "curve", k.Spec.Curve)
	field(t, "RSA bits", k.Spec.RSABits)
	field(t, "provider", k.Spec.Provider)
	describePolicy(t, k.Policy)
	field(t, "primary", nameVersion(k.Primary))
	field(t, "next", nameVersion(k.Next))
	field(t, "next rotation", k.NextRotation)
	field(t, "last used", k.LastUsed)
	field(t, "etag", k.ETag)
	for _, set := range k.FetchedSets {
		t.row("fetched:", fmt.Sprintf("%s (usable keys: %d)", set.URL, set.UsableKeys))
		for _, r := range set.Remarks {
			label := "  ignored:"
			if r.Skipped {
				label = "  skipped:"
			}
			t.row(label, fmt.Sprintf("entry %d (kid %q): %s", r.Entry, r.KeyID, r.Message))
		}
	}
	return t
}

func nameVersion(v *client.KeyVersion) string {
	if v == nil {
		return ""
	}
	return fmt.Sprintf("version %d, kid %s", v.Version, v.KeyID)
}

func describeWithVersions(k *client.Key, versions []*client.KeyVersion) []byte {
	if len(versions) == 0 { // It stands for another issuer.
		return describeKey(k).bytes()
	}
	t := new(table)
	t.row("VERSION", "STATE", "ORIGIN", "CREATED", "KID", "LAST USED", "WRITES", "READS")
	for _, v := range versions {
		origin := v.Origin
		if v.PublicOnly {
			origin += ", public only"
		}
		state := string(v.State)
		if v.State == client.StateDestroyScheduled {
			state += " for " + v.DestroyAt.Format(time.RFC3339)
		} else if !v.UnpublishAt.IsZero() {
			state += ", published until " + v.UnpublishAt.Format(time.RFC3339)
		}
		if !v.Revoked.IsZero() {
			state += ", revoked " + v.Revoked.Format(time.RFC3339)
		}
		if v.RefusedUses > 0 {
			state += fmt.Sprintf(", refused uses: %d", v.RefusedUses)
		}
		used := []any{"-", "-", "-"} // An older server knows of no use.
		if !v.LastUsed.IsZero() {
			used = []any{v.LastUsed, v.Writes, v.Reads}
		}
		t.row(append([]any{v.Version, state, origin, v.Created, v.KeyID}, used...)...)
	}
	return slices.Concat(describeKey(k).bytes(), []byte("\n"), t.bytes())
}
