package safefile

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The ids of a service and of another user. No account needs to have them.
const service, stranger = 4001, 4002

type ownership struct {
	user, group uint32
	mode        fs.FileMode
}

func ownershipOf(t *testing.T, path string) ownership {
	t.Helper()
	info, err := os.Stat(path)
	require.NoError(t, err)
	stat := info.Sys().(*syscall.Stat_t)
	return ownership{stat.Uid, stat.Gid, info.Mode()}
}

// fileOfTheService skips the test unless the process may give files away, as root may.
func fileOfTheService(t *testing.T) (folder, path string) {
	t.Helper()
	folder, path = oldFile(t)
	if err := os.Chown(path, service, service); err != nil {
		t.Skip("this needs root:", err)
	}
	return folder, path
}

func TestRootKeepsTheOwnerAndTheGroup(t *testing.T) {
	_, path := fileOfTheService(t)
	require.NoError(t, Write(path, filler("n")))
	assert.Equal(t, ownership{service, service, 0o640}, ownershipOf(t, path))
}

func TestAnotherUserDoesNotOpenTheFileToTheirOwnGroup(t *testing.T) {
	folder, path := fileOfTheService(t)
	require.NoError(t, os.Chmod(folder, 0o777))
	t.Chdir(folder)
	require.NoError(t, syscall.Seteuid(stranger))
	err := Write("data", filler("n"))
	require.NoError(t, errors.Join(syscall.Seteuid(0), err))
	assert.Equal(t, ownership{stranger, uint32(os.Getegid()), 0o600}, ownershipOf(t, path))
}

// readableByStranger returns a list that lets the owner read and write, and the stranger alone read too.
func readableByStranger() []byte {
	const owner, user, group, mask, others, noID = 0x01, 0x02, 0x04, 0x10, 0x20, 1<<32 - 1
	acl := binary.LittleEndian.AppendUint32(nil, 2) // This is the version.
	for _, entry := range [][3]uint32{{owner, 6, noID}, {user, 4, stranger}, {group, 0, noID}, {mask, 4, noID}, {others, 0, noID}} {
		acl = binary.LittleEndian.AppendUint32(acl, entry[0]|entry[1]<<16)
		acl = binary.LittleEndian.AppendUint32(acl, entry[2])
	}
	return acl
}

func setACL(t *testing.T, path, name string) {
	t.Helper()
	if err := syscall.Setxattr(path, name, readableByStranger(), 0); err != nil {
		t.Skip("this needs a file system with ACLs:", err)
	}
}

func TestTheNewFileHasTheACLOfTheOldOne(t *testing.T) {
	_, path := oldFile(t)
	setACL(t, path, aclName)
	require.NoError(t, Write(path, filler("n")))
	acl, err := readACL(path)
	require.NoError(t, err)
	assert.Equal(t, readableByStranger(), acl)
}

func TestTheNewFileDoesNotInheritAnACLThatTheOldOneLacked(t *testing.T) {
	folder, path := oldFile(t)
	setACL(t, folder, "system.posix_acl_default")
	require.NoError(t, Write(path, filler("n")))
	acl, err := readACL(path)
	require.NoError(t, err)
	assert.Nil(t, acl)
}

func TestTheErrorForAMountPointNamesTheCure(t *testing.T) {
	folder, path := oldFile(t)
	sys := realSystem()
	sys.rename = func(from, to string) error {
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: syscall.EBUSY}
	}
	err := sys.replace(path, filler("n"))
	require.ErrorIs(t, err, syscall.EBUSY)
	assert.ErrorContains(t, err, "mount its folder")
	assert.Equal(t, []string{"data"}, namesIn(t, folder))
}
