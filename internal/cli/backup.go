package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/internal/config/backend"
	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// backupKeyFlags adds the flags that say what seals a backup, and returns their reader.
func backupKeyFlags(cmd *cobra.Command) func(root seal.RootKey) seal.RootKey {
	passphrase := cmd.Flags().String("passphrase-file", "", "`file` of the passphrase that seals the backup (default: the root key does)")
	file := cmd.Flags().String("backup-key-file", "", "`file` of the key that seals the backup, such as an earlier root key")
	cmd.MarkFlagsMutuallyExclusive("passphrase-file", "backup-key-file")
	return func(root seal.RootKey) seal.RootKey {
		switch {
		case *passphrase != "":
			return seal.Passphrase(*passphrase)
		case *file != "":
			return seal.File{Path: *file}
		}
		return root
	}
}

func backupCommand() *cobra.Command {
	cmd := command("backup FILE", "Write an encrypted copy of the store, also while it is serving", `  signet backup signet.backup --passphrase-file passphrase.txt
  signet backup signet.backup --config /etc/signet/signet.yaml`)
	cmd.Long = `Write one consistent, encrypted copy of every key and audit event to a new FILE,
or to standard output for "-". It reads the store itself, so it takes the server's
settings and needs its root key.`
	backupKey := backupKeyFlags(cmd)
	return direct(cmd, func(ctx context.Context, v *directRun) error {
		path := v.args[0]
		if _, err := os.Lstat(path); err == nil && path != "-" {
			return fmt.Errorf("%s exists, and a backup never overwrites", path)
		}
		v.aside = path == "-"
		return v.withStore(ctx, backend.OpenToRead, "backed up", func(db store.Store) (s offline.Summary, err error) {
			write := func(w io.Writer) (err error) {
				s, err = offline.Backup(ctx, db, v.root, w, backupKey(nil))
				return err
			}
			switch {
			case path != "-":
				err = datadir.Write(path, false, write)
			case isTerminal():
				err = usagef("a backup is not for a terminal; redirect it or name a file")
			default:
				err = write(os.Stdout)
			}
			return s, err
		})
	})
}

func restoreCommand() *cobra.Command {
	cmd := command("restore [FILE]", "Fill an empty store from a backup", `  signet restore signet.backup --passphrase-file passphrase.txt
  signet restore signet.backup --store postgres://signet@db.example/signet`)
	cmd.Long = `Fill an empty store, SQLite or PostgreSQL, from a backup of either. All of it is
restored or none. A store that holds anything is refused.

The result is sealed under the configured root key, which is made if it is a file
that is missing.`
	backupKey := backupKeyFlags(cmd)
	return direct(cmd, func(ctx context.Context, v *directRun) error {
		source, err := openInput(fileArgument(v.args, 0))
		if err != nil {
			return err
		}
		defer source.Close()
		content, err := seal.Decrypt(ctx, source, backupKey(v.root))
		if err != nil {
			return fmt.Errorf("cannot open the backup: %w", err)
		}
		root, err := v.rootKeyAfter(ctx, content.Envelope)
		if err != nil {
			return err
		}
		return v.withStore(ctx, backend.OpenOrCreate, "restored", func(db store.Store) (offline.Summary, error) {
			s, err := offline.Restore(ctx, v.offlineOptions(db, root), content)
			if errors.Is(err, offline.ErrNotEmpty) {
				return s, fmt.Errorf("%w; name another data directory or database", err)
			}
			if err != nil {
				return s, err
			}
			for _, name := range s.NotDestroyed {
				note("Key %q had versions that were to be destroyed. They are disabled now.", name)
			}
			if s.Elsewhere > 0 {
				note("%d keys are in providers, and shared with the original store: destroying one in either destroys it for both.", s.Elsewhere)
			}
			// The empty store that the directory has served is this one now.
			served, err := backend.ReadServed(v.config)
			if err == nil && served.Kind == backend.Kind(v.config) {
				err = backend.WriteServed(v.config, s.ID)
			}
			return s, err
		})
	})
}

// rootKeyAfter returns the root key to restore a backup with this envelope under. While a
// file has a successor beside it, one of the two may be a key that has leaked.
func (v *directRun) rootKeyAfter(ctx context.Context, envelope []byte) (seal.RootKey, error) {
	file, ok := v.root.(seal.File)
	if !ok || !exists(file.Next().Path) {
		return v.root, nil
	}
	if root := seal.Opener(ctx, file, envelope); root != nil && file.Next().Opens(envelope) {
		return root, nil
	}
	return nil, fmt.Errorf("%s is left from a rotation of the root key; if that was finished elsewhere, rename it to %s, and otherwise delete it",
		file.Next().Path, file.Path)
}
