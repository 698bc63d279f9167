//go:build !unix

package cli

import (
	"errors"
	"os"
)

func copyOwner(*os.File, os.FileInfo) error { return errors.ErrUnsupported }
