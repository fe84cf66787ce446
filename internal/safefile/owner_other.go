//go:build !unix

package safefile

import (
	"io/fs"
	"os"
)

// On these systems, the mode of a file does not refer to its owner or its group.
func keepOwner(*os.File, fs.FileInfo) (keptOwner, keptGroup bool) { return true, true }

func isMountPoint(error) bool { return false }
