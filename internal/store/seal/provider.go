package seal

import (
	"context"
	"errors"

	"github.com/signet-kms/signet/internal/fault"
)

// A Protector is what package provider documents by that name.
type Protector interface {
	Protect(ctx context.Context, reference string, secret []byte) ([]byte, error)
	Unprotect(ctx context.Context, reference string, protected []byte) ([]byte, error)
}

// A Held root key never leaves its key provider.
type Held struct {
	Provider  Protector
	Reference string
}

// Wrap implements [RootKey].
func (h Held) Wrap(ctx context.Context, dataKey []byte) ([]byte, error) {
	protected, err := h.Provider.Protect(ctx, h.Reference, dataKey)
	if err != nil {
		return nil, errors.New("the root key's provider: " + fault.Explain(err))
	}
	return append([]byte{kindProvider}, protected...), nil
}

// Unwrap implements [RootKey].
func (h Held) Unwrap(ctx context.Context, envelope []byte) ([]byte, error) {
	if err := wrongKind(envelope, kindProvider); err != nil {
		return nil, err
	}
	dataKey, err := h.Provider.Unprotect(ctx, h.Reference, envelope[1:])
	switch {
	case err == nil:
		return dataKey, nil
	case fault.ReasonOf(err) != "" || ctx.Err() != nil:
		return nil, errors.New("the root key's provider: " + fault.Explain(err))
	}
	return nil, wrongRootKey("it was not sealed with the provider's key %q", h.Reference)
}

// Moved reports whether root is an alias that does not name, now, the key which made
// an envelope. It may open that all the same.
func Moved(ctx context.Context, root RootKey, envelope []byte) bool {
	held, _ := root.(Held)
	aliases, ok := held.Provider.(interface {
		UsesCurrentKey(ctx context.Context, reference string, protected []byte) (bool, error)
	})
	if !ok || wrongKind(envelope, kindProvider) != nil {
		return false
	}
	same, err := aliases.UsesCurrentKey(ctx, held.Reference, envelope[1:])
	return err == nil && !same
}
