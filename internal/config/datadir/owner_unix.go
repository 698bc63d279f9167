//go:build unix

package datadir

import (
	"os"
	"syscall"
)

func ownerOf(info os.FileInfo) (user, group int, known bool) {
	owner := info.Sys().(*syscall.Stat_t)
	return int(owner.Uid), int(owner.Gid), true
}
