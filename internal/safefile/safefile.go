// Package safefile replaces a file so that, whatever happens, it is the whole old file or the
// whole new one.
//
// The new contents go to a temporary file in the same folder. That is synced, and then renamed
// over the old file, which the system does in one step. Syncing the folder makes the rename last.
//
// A process that is killed leaves its temporary file behind. So each write first removes those of
// earlier ones. A lock on each temporary file tells the abandoned ones from those in use, since the
// system releases it when its process ends.
package safefile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
)

// A system holds the calls that change what is on the disk, so that tests can make each one fail.
type system struct {
	write  func(f *os.File, data []byte) (int, error)
	chmod  func(f *os.File, mode fs.FileMode) error
	sync   func(f *os.File) error
	rename func(from, to string) error
}

func realSystem() system {
	return system{(*os.File).Write, (*os.File).Chmod, (*os.File).Sync, os.Rename}
}

// Write replaces the file at path with what fill writes. If path is a symbolic link, it replaces
// the file that the link leads to. If a later call for the same file ends first, that one's contents stay.
func Write(path string, fill func(io.Writer) error) error { return realSystem().replace(path, fill) }

func (sys system) replace(path string, fill func(io.Writer) error) error {
	path, old, err := resolve(path)
	if err != nil {
		return err
	}
	folder, name := filepath.Split(path)
	w, err := beginWrite(folder, name)
	if err != nil {
		return err
	}
	defer w.end()
	prefix := temporaryPrefix(name)
	removeAbandoned(folder, prefix)

	f, err := createTemporary(folder + prefix)
	if err != nil {
		return err
	}
	renamed := false
	defer func() { // This also runs if fill panics.
		_ = f.Close() // The file is either synced or no longer wanted.
		if !renamed {
			_ = os.Remove(f.Name()) // If this fails, the next write tries again.
		}
	}()

	// The owner changes first, so that they can remove the file if this process is killed.
	a, err := handOver(f, path, old)
	if err != nil {
		return err
	}
	err = sys.fillAndSync(f, a, fill)
	if err != nil {
		return err
	}
	prepareRename(f)
	renamed, err = w.commit(func() error { return sys.rename(f.Name(), path) })
	if isMountPoint(err) {
		return fmt.Errorf("the file is a mount point, which cannot be replaced; mount its folder instead: %w", err)
	}
	if err != nil {
		return err
	}
	err = sys.syncFolder(folder)
	if err != nil {
		return fmt.Errorf("the new file is in place, but a crash may bring the old one back: %w", err)
	}
	return nil
}

func (sys system) fillAndSync(f *os.File, a access, fill func(io.Writer) error) error {
	// The buffer remembers a failed write, even if fill ignores it.
	buffer := bufio.NewWriter(writerFunc(func(data []byte) (int, error) { return sys.write(f, data) }))
	if err := fill(buffer); err != nil {
		return err
	}
	if err := buffer.Flush(); err != nil {
		return err
	}
	if err := sys.grant(f, a); err != nil {
		return err
	}
	return sys.sync(f)
}

type writerFunc func([]byte) (int, error)

func (w writerFunc) Write(data []byte) (int, error) { return w(data) }

// maxLinks is how many symbolic links may follow each other.
const maxLinks = 40

// resolve follows the symbolic links at path, of which the last may lead to nothing yet. It
// returns the path of the file to replace, and describes that file if it exists.
func resolve(path string) (string, fs.FileInfo, error) {
	for range maxLinks {
		info, err := os.Lstat(path)
		switch {
		case errors.Is(err, fs.ErrNotExist) && path != "":
			return path, nil, nil
		case err != nil:
			return "", nil, err
		case info.Mode().IsRegular():
			return path, info, nil
		case info.Mode()&fs.ModeSymlink == 0:
			return "", nil, fmt.Errorf("%s is not a regular file; give the path of one, or open it and call WriteTo", path)
		}
		target, err := os.Readlink(path)
		if err != nil {
			return "", nil, err
		}
		if !filepath.IsAbs(target) {
			// Join would drop "folder/..", which is wrong if that folder is a link too.
			folder, _ := filepath.Split(path)
			target = folder + target
		}
		path = target
	}
	return "", nil, fmt.Errorf("%s is one of too many symbolic links; give the path of the file itself", path)
}

// The name of a temporary file is a prefix and a random number of this many hexadecimal digits.
const randomDigits = 16

// temporaryPrefix cuts a long name short, so that the result stays within the usual 255 bytes.
func temporaryPrefix(name string) string {
	return "." + strings.ToValidUTF8(name[:min(len(name), 200)], "") + ".saving-"
}

// createTemporary returns a new file that is locked.
func createTemporary(prefix string) (*os.File, error) {
	for range 100 {
		name := fmt.Sprintf("%s%0*x", prefix, randomDigits, rand.Uint64())
		f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, newMode)
		if err != nil {
			return nil, err
		}
		// Until it is locked, another write may take the file for an abandoned one.
		if !lockedByAnother(f) {
			if _, err := os.Lstat(name); err == nil {
				return f, nil
			}
		}
		_ = f.Close() // The file is empty, and the other write removes it.
	}
	return nil, errors.New("the temporary files keep being removed; keep other programs out of the folder")
}

// removeAbandoned removes the temporary files that no write is using. It ignores all errors,
// since they do not keep this write from succeeding.
func removeAbandoned(folder, prefix string) {
	entries, _ := os.ReadDir(folder + ".")
	for _, entry := range entries {
		number, found := strings.CutPrefix(entry.Name(), prefix)
		if found && len(number) == randomDigits && strings.Trim(number, "0123456789abcdef") == "" && entry.Type().IsRegular() {
			removeUnlessInUse(folder + entry.Name())
		}
	}
}
