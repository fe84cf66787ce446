//go:build darwin || dragonfly || freebsd || linux || netbsd || openbsd

package safefile

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// lockedByAnother tries to lock f until it is closed. On a file system without locks it returns
// false. Of two writes at once, one may then fail, but the file stays whole.
func lockedByAnother(f *os.File) bool {
	return errors.Is(syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK)
}

func removeUnlessInUse(path string) {
	f, err := os.Open(path)
	if err != nil {
		return
	}
	if !lockedByAnother(f) {
		_ = os.Remove(path) // If this fails, the next write tries again.
	}
	_ = f.Close() // Nothing was written.
}

// prepareRename leaves the file open, so that it keeps its lock until it has its new name.
func prepareRename(*os.File) {}

func (sys system) syncFolder(folder string) error {
	f, err := os.Open(folder + ".")
	if errors.Is(err, fs.ErrPermission) {
		return nil // A folder can allow writing but not reading, and then nobody can sync it.
	}
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }() // Nothing was written.
	err = sys.sync(f)
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil // This file system cannot sync a folder.
	}
	return err
}
