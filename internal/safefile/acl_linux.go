package safefile

import (
	"errors"
	"os"
	"syscall"
	"unsafe"
)

// aclName is the extended attribute that holds the access control list of a file. If there is one, the
// group bits of the mode are not the rights of the group, but a bound on all rights in the list.
const aclName = "system.posix_acl_access"

// readACL returns the list of the file at path, or nil if it has none.
func readACL(path string) ([]byte, error) {
	acl := make([]byte, 64<<10) // No attribute is longer.
	n, err := syscall.Getxattr(path, aclName, acl)
	switch {
	case errors.Is(err, syscall.ENODATA) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.ENOENT):
		return nil, nil
	case err != nil:
		return nil, &os.PathError{Op: "reading the ACL of", Path: path, Err: err}
	}
	return acl[:n], nil
}

// writeACL gives f a list, or takes its list away if acl is nil. It goes by the open file, since
// whoever may write to the folder could make the name lead to another.
func writeACL(f *os.File, acl []byte) error {
	name := []byte(aclName + "\x00")
	var errno syscall.Errno
	if acl == nil {
		_, _, errno = syscall.Syscall(syscall.SYS_FREMOVEXATTR, f.Fd(), uintptr(unsafe.Pointer(&name[0])), 0)
	} else {
		_, _, errno = syscall.Syscall6(syscall.SYS_FSETXATTR, f.Fd(), uintptr(unsafe.Pointer(&name[0])),
			uintptr(unsafe.Pointer(&acl[0])), uintptr(len(acl)), 0, 0)
	}
	if errno == 0 {
		return nil
	}
	return &os.PathError{Op: "setting the ACL of", Path: f.Name(), Err: errno}
}
