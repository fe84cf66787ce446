//go:build unix

package safefile

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// keepOwner tries to give f the owner and the group of an old file, and reports which of them it now has.
// Only root may give a file away, but its owner may pass it to any group of their own.
func keepOwner(f *os.File, old fs.FileInfo) (keptOwner, keptGroup bool) {
	want := old.Sys().(*syscall.Stat_t)
	if f.Chown(int(want.Uid), int(want.Gid)) != nil {
		_ = f.Chown(-1, int(want.Gid)) // The result is read back below.
	}
	info, err := f.Stat()
	if err != nil {
		return false, false
	}
	got := info.Sys().(*syscall.Stat_t)
	return got.Uid == want.Uid, got.Gid == want.Gid
}

// isMountPoint reports whether a rename has failed because its target is one.
func isMountPoint(err error) bool { return errors.Is(err, syscall.EBUSY) }
