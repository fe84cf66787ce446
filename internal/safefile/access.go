package safefile

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
)

// This file lets the same users read and write the new file as the old one. Where the process has no
// right to arrange that, it errs on the side of fewer users.

const (
	modeBits = fs.ModePerm | fs.ModeSetuid | fs.ModeSetgid | fs.ModeSticky
	newMode  = 0o600
)

// An access says who may use a file.
type access struct {
	mode fs.FileMode
	acl  []byte // nil if the mode says it all
}

// handOver gives f the owner and the group of the old file at path, as far as it may. It returns the
// access that f should then get. Old is nil if there is no such file.
func handOver(f *os.File, path string, old fs.FileInfo) (access, error) {
	if old == nil {
		return access{mode: newMode}, nil
	}
	acl, err := readACL(path)
	if err != nil {
		return access{}, err
	}
	a := access{old.Mode() & modeBits, acl}
	keptOwner, keptGroup := keepOwner(f, old)
	if !keptOwner {
		a.mode &^= fs.ModeSetuid
	}
	if !keptGroup {
		a = a.forAnotherGroup()
	}
	return a, nil
}

// forAnotherGroup returns an access under which nobody gains any right if the file changes its group.
// Users then move between the group and the others, so both get only what both had.
func (a access) forAnotherGroup() access {
	shared := a.mode >> 3 & a.mode & 0o7
	if a.acl != nil {
		shared = 0 // The list may deny a right to users whom the mode allows it.
	}
	return access{mode: a.mode&^(0o77|fs.ModeSetgid) | shared<<3 | shared}
}

// grant applies an access to f.
func (sys system) grant(f *os.File, a access) error {
	// This comes first, since the mode would bring a list into force that f has inherited from its folder.
	inherited, err := readACL(f.Name())
	if err == nil && !bytes.Equal(inherited, a.acl) {
		err = writeACL(f, a.acl)
	}
	if err != nil {
		return err
	}

	// Some file systems have no modes, and refuse to change them. So do not ask without need.
	if info, err := f.Stat(); err != nil || info.Mode()&modeBits != a.mode {
		if err := sys.chmod(f, a.mode); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	return nil
}
