//go:build !linux

package safefile

import "os"

// On these systems, package syscall cannot read the access control list of a file.

func readACL(string) ([]byte, error) { return nil, nil }

func writeACL(*os.File, []byte) error { return nil }
