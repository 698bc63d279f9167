package seal

import (
	"bytes"
	"context"
	"encoding/binary"
)

// A DataKey is a [RootKey] that stands for the root key behind an envelope. It
// lets a server seal a file under the root key when all that it can still reach
// is its own memory.
type DataKey struct {
	Box      Box
	Envelope []byte
}

const kindDataKey = 'D'

// Wrap implements [RootKey].
func (d DataKey) Wrap(_ context.Context, key []byte) ([]byte, error) {
	return wrapIn(d.Box, d.header(), key), nil
}

// Unwrap implements [RootKey].
func (d DataKey) Unwrap(_ context.Context, envelope []byte) ([]byte, error) {
	sealed, ok := bytes.CutPrefix(envelope, d.header())
	key, err := d.Box.Unseal(sealed, d.header())
	if !ok || err != nil {
		return nil, wrongRootKey("its envelope is damaged")
	}
	return key, nil
}

func (d DataKey) header() []byte { return append([]byte{kindDataKey}, frame(d.Envelope)...) }

// rootEnvelope returns the part of an envelope that a root key made, which is all of it
// unless a [DataKey] made the rest.
func rootEnvelope(envelope []byte) []byte {
	const innerStart = 1 + 4
	if len(envelope) < innerStart || envelope[0] != kindDataKey {
		return envelope
	}
	size := min(int64(binary.BigEndian.Uint32(envelope[1:])), int64(len(envelope)-innerStart))
	return envelope[innerStart:][:size]
}

// openThrough is [Open] for an envelope that a [DataKey] of root may have made.
func openThrough(ctx context.Context, root RootKey, envelope []byte) (Box, error) {
	inner := rootEnvelope(envelope)
	box, err := Open(ctx, root, inner)
	if err != nil || len(inner) == len(envelope) {
		return box, err
	}
	return Open(ctx, DataKey{box, inner}, envelope)
}
