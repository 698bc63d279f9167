package cli

import (
	"context"
	"errors"
	"fmt"

	"filippo.io/age"
	"filippo.io/age/plugin"
	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/client/agefile"
)

func agePluginCommand() *cobra.Command {
	cmd := command("plugin", "Speak age's plugin protocol; age runs this through a link named age-plugin-signet", "  age -d -j signet dump.age")
	role, connected := cmd.Flags().String("age-plugin", "", "`protocol` that age asks for"), false
	connectAndServe := remote(cmd, func(ctx context.Context, s *session) error {
		connected = true
		return servePlugin(*role, func(name string) ageKey { return agefile.NewKey(ctx, s.Client, name) })
	}).RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		err := connectAndServe(cmd, args)
		if connected {
			return err
		}
		// age discards a plugin's standard error, so the cause must go by the protocol.
		err = fmt.Errorf("%w (age runs its plugins in another folder, so paths must be absolute)", err)
		return servePlugin(*role, func(string) ageKey { return unconnectedKey{err} })
	}
	return cmd
}

type ageKey interface {
	age.Recipient
	age.Identity
}

func servePlugin(role string, keyOf func(name string) ageKey) error {
	p, err := plugin.New(pluginName)
	if err != nil {
		return err
	}
	recipient := func(name []byte) (age.Recipient, error) { return keyOf(string(name)), nil }
	p.HandleRecipient(recipient)
	p.HandleIdentityAsRecipient(recipient)
	p.HandleIdentity(func(name []byte) (age.Identity, error) { return tellingIdentity{keyOf(string(name)), p}, nil })
	serve := map[string]func() int{"recipient-v1": p.RecipientV1, "identity-v1": p.IdentityV1}[role]
	if serve == nil {
		return usagef("this is for age to run, with --age-plugin recipient-v1 or identity-v1")
	}
	if serve() != 0 {
		return errors.New("the plugin has failed")
	}
	return nil
}

// A tellingIdentity shows why it failed, and lets age go on to the next identity.
type tellingIdentity struct {
	age.Identity
	plugin *plugin.Plugin
}

func (t tellingIdentity) Unwrap(stanzas []*age.Stanza) ([]byte, error) {
	fileKey, err := t.Identity.Unwrap(stanzas)
	if _, refused := errors.AsType[*client.Error](err); refused || err != nil && !errors.Is(err, age.ErrIncorrectIdentity) {
		_ = t.plugin.DisplayMessage(printable(err.Error())) // There is no other way to tell.
		return nil, age.ErrIncorrectIdentity
	}
	return fileKey, err
}

// An unconnectedKey stands in for every key when the connection could not be set up.
type unconnectedKey struct{ cause error }

func (u unconnectedKey) Wrap([]byte) ([]*age.Stanza, error)   { return nil, u.cause }
func (u unconnectedKey) Unwrap([]*age.Stanza) ([]byte, error) { return nil, u.cause }
