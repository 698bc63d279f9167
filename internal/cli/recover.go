package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/config/backend"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

func recoverCommand() *cobra.Command {
	cmd := command("recover [FILE]", "Bring back the keys that a server saved when the store lost them",
		"  signet recover /var/lib/signet/lost-3fa1c07be2d4.signet --config /etc/signet/signet.yaml")
	cmd.Long = `Merge the keys that a server saved into the store. A server saves them in its data
directory when the database has lost writes that it saw, as after an asynchronous
failover. Servers may keep running, and the one that saved the file resumes by itself.

It goes by what each history did after they parted. Lost versions come back, lost
revocations apply again, and nothing is destroyed or enabled. Each change is listed,
with what it leaves to you. It is safe to run again.`
	dryRun := cmd.Flags().Bool("dry-run", false, "only list what would change")
	backupKey := backupKeyFlags(cmd)
	var earlier config.RootKey
	rootKeyFlags(cmd, &earlier, "earlier", "the root key from before a rotation that was lost too")
	return direct(cmd, func(ctx context.Context, v *directRun) error {
		source, err := openInput(fileArgument(v.args, 0))
		if err != nil {
			return err
		}
		defer source.Close()
		content, err := seal.Decrypt(ctx, source, backupKey(v.root))
		if errors.Is(err, seal.ErrWrongRootKey) {
			return fmt.Errorf("cannot open the file: %w; --backup-key-file or --passphrase-file names the root key that the server had", err)
		} else if err != nil {
			return fmt.Errorf("cannot open the file: %w", err)
		}
		var earlierRoot seal.RootKey
		if earlier != (config.RootKey{}) {
			if earlierRoot, err = v.rootKey(ctx, earlier); err != nil {
				return err
			}
		}
		done := "recovered"
		if *dryRun {
			done = "dry run, nothing was changed; a recovery would leave"
		}
		return v.withStore(ctx, backend.OpenExisting, done, func(db store.Store) (offline.Summary, error) {
			options := v.offlineOptions(db, v.root)
			options.DryRun = *dryRun
			s, err := offline.Recover(ctx, options, earlierRoot, content)
			if errors.Is(err, seal.ErrWrongRootKey) || errors.Is(err, offline.ErrLostReseal) {
				err = fmt.Errorf("%w; after a lost rotation, configure the later root key, and name the one before it with --earlier-key-file or its like", err)
			}
			if err != nil || *dryRun {
				return s, err
			}
			return v.finish(ctx, db, v.root, s, false)
		})
	})
}
