package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/config/backend"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/store"
)

func auditCommand() *cobra.Command {
	return group("audit", "List and verify the record of changes", auditListCommand(), auditVerifyCommand())
}

func auditListCommand() *cobra.Command {
	cmd := command("list", "List changes, oldest first", "  signet audit list --key orders")
	key := cmd.Flags().String("key", "", "`name` of a key (default: all that you may audit)")
	return remote(cmd, func(ctx context.Context, s *session) error {
		events, err := collect(s.ListAuditEvents(ctx, *key))
		if err != nil {
			return err
		}
		var t table
		t.row("NUMBER", "TIME", "PRINCIPAL", "ACTION", "KEY", "DETAIL")
		for _, e := range events {
			t.row(e.Number, e.Time, e.Principal, e.Action, cmp.Or(e.Key, "-"), eventDetail(e))
		}
		return s.result(events, t.bytes())
	})
}

func eventDetail(e *client.AuditEvent) string {
	detail := e.Detail
	for _, c := range e.Changes {
		detail += fmt.Sprintf(" (%s: %s -> %s)", c.Field, cmp.Or(c.Old, "unset"), cmp.Or(c.New, "unset"))
	}
	for _, v := range e.Versions {
		detail += fmt.Sprintf(" %d:%s", v.Version, v.State)
		if slices.Contains(e.Revoked, v.Version) {
			detail += ",revoked"
		}
	}
	if e.Proxy != "" {
		detail += " through " + e.Proxy
	}
	if e.Recipient != "" {
		detail += " to " + e.Recipient
	}
	return strings.TrimSpace(detail)
}

func auditVerifyCommand() *cobra.Command {
	cmd := command("verify", "Check that no change was edited in, or removed from, the record", "  signet audit verify --config /etc/signet/signet.yaml")
	cmd.Long = `Check the keyed hash chain of changes, and every sealed record. It reads the store
itself and trusts no server, so it takes the server's settings and needs its root key.`
	return direct(cmd, func(ctx context.Context, v *directRun) error {
		return v.withStore(ctx, backend.OpenToRead, "verified", func(db store.Store) (offline.Summary, error) { return offline.VerifyAudit(ctx, db, v.root) })
	})
}
