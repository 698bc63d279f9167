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

func rootKeyCommand() *cobra.Command {
	return group("root-key", "Manage the key that seals the store", rootKeyRotateCommand())
}

func rootKeyRotateCommand() *cobra.Command {
	cmd := command("rotate", "Reseal the store under a new root key", `  signet root-key rotate
  signet root-key rotate --new-passphrase-file passphrase.txt
  signet root-key rotate --revoke-keys    # after the root key and a backup have leaked`)
	cmd.Long = `Reseal every record under a new root key, in one transaction. It is safe to
interrupt, and to run again.

With no flag, a root key file is replaced by FILE.new, which is made unless it is
there, and servers may keep running. The old key is kept for earlier backups.

With a --new flag, stop the servers first, and start them with the new root key.
A key file that is missing is made.

--revoke-keys is for a leak of the root key together with the database or a
backup. In the same transaction it revokes every version of every key of the
software provider, and then it makes new primaries. Nothing that they signed verifies
any more, and what they encrypted needs "signet rewrap --allow-revoked".

It names each running server that has not followed.`
	var next config.RootKey
	rootKeyFlags(cmd, &next, "new", "the new root key")
	leaked := cmd.Flags().Bool("revoke-keys", false, "also revoke and replace every key whose material is in the store")
	return direct(cmd, func(ctx context.Context, v *directRun) error {
		if next == v.config.RootKey && next.Provider == "" { // A provider's alias may have moved.
			return usagef("the new root key is the one in use")
		}
		if next != (config.RootKey{}) {
			return v.moveRootKey(ctx, next, *leaked)
		}
		file, ok := v.root.(seal.File)
		if !ok {
			return usagef("the root key is not a file, so a --new flag must name its successor")
		}
		return v.withStore(ctx, backend.OpenExisting, "resealed", func(db store.Store) (offline.Summary, error) {
			return v.replaceRootKey(ctx, db, file, *leaked)
		})
	})
}

// rootKeyFlags adds the flags that name a root key other than the configured one.
func rootKeyFlags(cmd *cobra.Command, into *config.RootKey, prefix, what string) {
	f := cmd.Flags()
	f.StringVar((*string)(&into.File), prefix+"-key-file", "", "`file` of "+what)
	f.StringVar((*string)(&into.PassphraseFile), prefix+"-passphrase-file", "", "`file` of a passphrase that is "+what)
	f.StringVar(&into.Provider, prefix+"-provider", "", "`name` of the provider that holds "+what)
	f.StringVar(&into.Reference, prefix+"-reference", "", "that provider's `name` for it, such as a label or an alias")
	cmd.MarkFlagsRequiredTogether(prefix+"-provider", prefix+"-reference")
	cmd.MarkFlagsMutuallyExclusive(prefix+"-key-file", prefix+"-passphrase-file", prefix+"-provider")
}

func (v *directRun) moveRootKey(ctx context.Context, next config.RootKey, leaked bool) error {
	to, err := v.rootKey(ctx, next)
	if err != nil {
		return err
	}
	return v.withStore(ctx, backend.OpenExclusive, "resealed", func(db store.Store) (offline.Summary, error) {
		head, err := readHead(ctx, db)
		if current, ok := v.root.(seal.File); ok && err == nil && next.File != "" {
			err = current.Prepare(seal.File{Path: string(next.File)})
		}
		if err == nil && !seal.Moved(ctx, v.root, head.Envelope) {
			err = refuseSame(ctx, v.root, to, "name another")
		}
		if err != nil {
			return offline.Summary{}, err
		}
		s, err := offline.Reseal(ctx, v.offlineOptions(db, seal.Either(v.root, to)), to, leaked)
		if err != nil {
			return s, err
		}
		note("From now on, only the new root key opens the store: restart every replica with it. Earlier backups may need the old one.")
		return v.finish(ctx, db, to, s, leaked)
	})
}

func readHead(ctx context.Context, db store.Store) (head store.Head, err error) {
	err = db.View(ctx, func(tx store.Reader) (err error) {
		head, err = tx.Head()
		return err
	})
	return head, err
}

// refuseSame keeps a rotation from leaving the old root key working.
func refuseSame(ctx context.Context, current, next seal.RootKey, advice string) error {
	same, err := seal.Same(ctx, current, next)
	if same {
		return errors.New("the new root key is the same as the one in use, so nothing was changed; " + advice)
	}
	return err
}

func (v *directRun) replaceRootKey(ctx context.Context, db store.Store, file seal.File, leaked bool) (offline.Summary, error) {
	unlock, err := backend.LockRootKey(file)
	if err != nil {
		return offline.Summary{}, err
	}
	defer unlock()
	if err := file.Prepare(file.Next()); err != nil {
		return offline.Summary{}, err
	}
	if err := refuseSame(ctx, file, file.Next(), "delete "+file.Next().Path+" to have a new one made"); err != nil {
		return offline.Summary{}, err
	}
	head, err := readHead(ctx, db)
	if err != nil {
		return offline.Summary{}, err
	}
	if file.Next().Opens(head.Envelope) {
		warn("The store was under " + file.Next().Path + " already, so this only finishes that rotation. If that key has leaked too, run this again.")
	}
	s, err := offline.Reseal(ctx, v.offlineOptions(db, file), file.Next(), leaked)
	if err != nil {
		return s, err
	}
	kept, err := file.Advance()
	if err != nil {
		return s, fmt.Errorf("the store is sealed under %s now, which must take the place of %s: %w", file.Next().Path, file.Path, err)
	}
	note("Back up the new %s. The old key, which earlier backups may need, is in %s.", file.Path, kept)
	return v.finish(ctx, db, file, s, leaked)
}
