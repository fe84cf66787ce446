//go:build !(darwin || dragonfly || freebsd || linux || netbsd || openbsd)

package safefile

import (
	"os"
	"runtime"
)

// These systems have no flock. Windows needs none, since it refuses to remove an open file. On the
// others, one of two writes at once may fail, but the file stays whole.

func lockedByAnother(*os.File) bool { return false }

func removeUnlessInUse(path string) { _ = os.Remove(path) }

// prepareRename closes the file, since Windows cannot rename an open one. It is synced already.
func prepareRename(f *os.File) { _ = f.Close() }

func (sys system) syncFolder(folder string) error {
	if runtime.GOOS == "windows" {
		return nil // It cannot sync a folder.
	}
	f, err := os.Open(folder + ".")
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }() // Nothing was written.
	return sys.sync(f)
}
