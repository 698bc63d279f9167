//go:build !unix

package datadir

import "os"

func ownerOf(os.FileInfo) (user, group int, known bool) { return 0, 0, false }
