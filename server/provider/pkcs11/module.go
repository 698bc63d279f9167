//go:build cgo

package pkcs11

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"

	p11 "github.com/miekg/pkcs11"
)

// A module is a loaded library. PKCS#11 initializes one for the whole process,
// so providers that name the same file share it.
type module struct {
	*p11.Ctx
	file  os.FileInfo
	users int
}

var modules struct {
	sync.Mutex
	loaded []*module
}

func load(path string) (*module, error) {
	file, err := os.Stat(path)
	if err != nil {
		return nil, fmt.Errorf("the PKCS#11 module: %w", err)
	}
	modules.Lock()
	defer modules.Unlock()
	for _, m := range modules.loaded {
		if os.SameFile(m.file, file) {
			m.users++
			return m, nil
		}
	}
	m := &module{p11.New(path), file, 1}
	if m.Ctx == nil {
		return nil, fmt.Errorf("%s is not a PKCS#11 module that this machine can load", path)
	}
	modules.loaded = append(modules.loaded, m)
	return m, nil
}

// start initializes the library. Some notice a token's return only if that is
// done afresh, which is safe when no other provider is using them.
func (m *module) start(afresh bool) error {
	modules.Lock()
	defer modules.Unlock()
	if afresh && m.users == 1 {
		_ = m.Finalize()
	}
	if err := m.Initialize(); err != nil && !is(err, p11.CKR_CRYPTOKI_ALREADY_INITIALIZED) {
		return err
	}
	return nil
}

func (m *module) release() {
	modules.Lock()
	defer modules.Unlock()
	m.users--
	if m.users == 0 {
		_ = m.Finalize()
		m.Destroy()
		modules.loaded = slices.DeleteFunc(modules.loaded, func(other *module) bool { return other == m })
	}
}

func is(err error, codes ...p11.Error) bool {
	code, ok := errors.AsType[p11.Error](err)
	return ok && slices.Contains(codes, code)
}
