package safefile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// contentsOf returns the contents of a file for a letter. They take three writes.
func contentsOf(letter string) string { return strings.Repeat(letter, 3*5000) }

func filler(letter string) func(io.Writer) error {
	return func(w io.Writer) error {
		for range 3 {
			// The error is left for Write to notice.
			_, _ = w.Write([]byte(strings.Repeat(letter, 5000)))
		}
		return nil
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

func namesIn(t *testing.T, folder string) (names []string) {
	t.Helper()
	entries, err := os.ReadDir(folder)
	require.NoError(t, err)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func needUnix(t *testing.T) {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("Windows has other modes, links and locks")
	}
}

// intercepted returns a system that calls before ahead of each call, and fails if that does.
func intercepted(before func(call string) error) system {
	sys := realSystem()
	orElse := func(err error, call func() error) error {
		if err != nil {
			return err
		}
		return call()
	}
	return system{
		write: func(f *os.File, data []byte) (int, error) {
			// A disk that fills up, or a process that is killed, leaves a part of a write behind.
			n, err := sys.write(f, data[:len(data)/2])
			if err := errors.Join(err, before("write")); err != nil {
				return n, err
			}
			rest, err := sys.write(f, data[n:])
			return n + rest, err
		},
		chmod: func(f *os.File, mode fs.FileMode) error {
			return orElse(before("chmod"), func() error { return sys.chmod(f, mode) })
		},
		sync: func(f *os.File) error { return orElse(before("sync"), func() error { return sys.sync(f) }) },
		rename: func(from, to string) error {
			return orElse(before("rename"), func() error { return sys.rename(from, to) })
		},
	}
}

// calls is what it takes to replace a file whose mode is not the default. The last sync is the folder's.
var calls = []string{"write", "write", "write", "chmod", "sync", "rename", "sync"}

// oldFile makes a file to be replaced.
func oldFile(t *testing.T) (folder, path string) {
	t.Helper()
	folder = t.TempDir()
	path = filepath.Join(folder, "data")
	require.NoError(t, os.WriteFile(path, []byte(contentsOf("o")), 0o600))
	require.NoError(t, os.Chmod(path, 0o640))
	return folder, path
}

// wantAfter returns the contents of the file if a replacement ends at a given call.
func wantAfter(call int) string {
	if call == len(calls)-1 {
		return contentsOf("n")
	}
	return contentsOf("o")
}

func TestEachCallMayFail(t *testing.T) {
	needUnix(t)
	errDisk := errors.New("the disk has failed")
	for failing := range calls {
		folder, path := oldFile(t)
		var made []string
		err := intercepted(func(call string) error {
			made = append(made, call)
			if len(made) == failing+1 {
				return errDisk
			}
			return nil
		}).replace(path, filler("n"))
		require.ErrorIs(t, err, errDisk)
		assert.Equal(t, calls[:failing+1], made)
		assert.True(t, read(t, path) == wantAfter(failing), "after call %d", failing)
		assert.Equal(t, []string{"data"}, namesIn(t, folder))
	}
}

func TestAFailureOrAPanicInFillLeavesTheOldFile(t *testing.T) {
	folder, path := oldFile(t)
	assert.ErrorIs(t, Write(path, func(w io.Writer) error { return errors.Join(filler("n")(w), fs.ErrClosed) }), fs.ErrClosed)
	assert.PanicsWithValue(t, "no", func() {
		_ = Write(path, func(w io.Writer) error { _ = filler("n")(w); panic("no") })
	})
	assert.True(t, read(t, path) == contentsOf("o"))
	assert.Equal(t, []string{"data"}, namesIn(t, folder))
}

// These variables tell the test binary to act as the process that is killed.
const pathVariable, stopVariable = "SAFEFILE_PATH", "SAFEFILE_STOP"

func TestMain(m *testing.M) {
	path := os.Getenv(pathVariable)
	if path == "" {
		m.Run()
		return
	}
	callsLeft, _ := strconv.Atoi(os.Getenv(stopVariable))
	fmt.Println(intercepted(func(string) error {
		if callsLeft == 0 {
			fmt.Println("stopped")
			_, _ = io.Copy(io.Discard, os.Stdin) // This waits for as long as the parent lives.
			os.Exit(1)
		}
		callsLeft--
		return nil
	}).replace(path, filler("n")))
}

// startAndStop starts a process that replaces a file, and returns once it has reached a call.
func startAndStop(t *testing.T, path string, call int) (kill func()) {
	t.Helper()
	child := exec.CommandContext(t.Context(), os.Args[0])
	child.Env = append(os.Environ(), pathVariable+"="+path, stopVariable+"="+strconv.Itoa(call))
	_, err := child.StdinPipe()
	require.NoError(t, err)
	out, err := child.StdoutPipe()
	require.NoError(t, err)
	err = child.Start()
	if errors.Is(err, syscall.ENOEXEC) {
		t.Skip("an emulator cannot start a process for its processor")
	}
	require.NoError(t, err)
	line, _ := bufio.NewReader(out).ReadString('\n')
	require.Equal(t, "stopped\n", line)
	return func() {
		require.NoError(t, child.Process.Kill())
		require.Error(t, child.Wait())
	}
}

func TestKilledProcessesLeaveAWholeFileAndDoNotPileUp(t *testing.T) {
	needUnix(t)
	folder, path := oldFile(t)
	for range 3 {
		for call := range calls {
			startAndStop(t, path, call)()
			require.True(t, read(t, path) == wantAfter(call), "after call %d", call)
			require.LessOrEqual(t, len(namesIn(t, folder)), 2)
		}
		startAndStop(t, path, 0)()
		require.Len(t, namesIn(t, folder), 2)
		require.NoError(t, Write(path, filler("o")))
		require.Equal(t, []string{"data"}, namesIn(t, folder))
	}
}

func TestOnlyAbandonedTemporaryFilesAreRemoved(t *testing.T) {
	needUnix(t)
	folder, path := oldFile(t)
	others := []string{".data.saving-notes", ".data.saving-0123456789abcdef0", ".other.saving-0123456789abcdef", "data.tmp"}
	for _, name := range others {
		require.NoError(t, os.WriteFile(filepath.Join(folder, name), nil, 0o600))
	}
	kill := startAndStop(t, path, 1)
	require.NoError(t, Write(path, filler("x")))
	assert.Len(t, namesIn(t, folder), len(others)+2, "the other process is still using its file")
	kill()
	require.NoError(t, Write(path, filler("x")))
	assert.ElementsMatch(t, append(others, "data"), namesIn(t, folder))
}

func TestWritesAtOnceAllSucceed(t *testing.T) {
	needUnix(t)
	folder, path := oldFile(t)
	var writers sync.WaitGroup
	for _, letter := range []string{"a", "b", "c", "d"} {
		writers.Add(1)
		go func() {
			defer writers.Done()
			for range 15 {
				assert.NoError(t, Write(path, filler(letter)))
				data, err := os.ReadFile(path)
				assert.True(t, err == nil && len(data) > 0 && string(data) == contentsOf(string(data[:1])))
			}
		}()
	}
	writers.Wait()
	assert.Equal(t, []string{"data"}, namesIn(t, folder))
}

// A slow save from a timer may still be running when the save at shutdown begins, and ends.
func TestAWriteThatBeganEarlierDoesNotReplaceALaterOne(t *testing.T) {
	errFill := errors.New("there is nothing to write")
	folder, path := oldFile(t)
	for name, test := range map[string]struct {
		path string
		fill func(io.Writer) error
		want string
	}{
		"the same path":          {path, filler("n"), "n"},
		"another way to it":      {filepath.Join(folder, "..") + "/./" + filepath.Base(folder) + "/data", filler("n"), "n"},
		"a later one that fails": {path, func(io.Writer) error { return errFill }, "e"},
		"another file":           {filepath.Join(t.TempDir(), "data"), filler("n"), "e"},
	} {
		require.NoError(t, Write(path, func(w io.Writer) error {
			if err := Write(test.path, test.fill); !errors.Is(err, errFill) {
				require.NoError(t, err, name)
			}
			return filler("e")(w)
		}), name)
		assert.True(t, read(t, path) == contentsOf(test.want), name)
		assert.Equal(t, []string{"data"}, namesIn(t, folder), name)
	}
	assert.Empty(t, writes.list)
}

func TestNobodyGainsARightIfTheGroupChanges(t *testing.T) {
	for old, want := range map[fs.FileMode]fs.FileMode{0o640: 0o600, 0o664: 0o644, 0o604: 0o600, 0o666 | fs.ModeSetgid: 0o666} {
		assert.Equal(t, access{mode: want}, access{mode: old}.forAnotherGroup(), old)
	}
	assert.Equal(t, access{mode: 0o600}, access{0o644, []byte("a list")}.forAnotherGroup())
}

func TestANewFileIsPrivateAndAnOldOneKeepsItsMode(t *testing.T) {
	needUnix(t)
	t.Chdir(t.TempDir())
	path := strings.Repeat("é", 127) // This is as long as a name can be, and has no folder.
	modeAfterWrite := func() fs.FileMode {
		require.NoError(t, Write(path, filler("n")))
		info, err := os.Stat(path)
		require.NoError(t, err)
		return info.Mode()
	}
	assert.Equal(t, fs.FileMode(0o600), modeAfterWrite())
	for _, mode := range []fs.FileMode{0o666, 0o400} {
		require.NoError(t, os.Chmod(path, mode))
		assert.Equal(t, mode, modeAfterWrite())
	}
}

func TestSymbolicLinksStay(t *testing.T) {
	needUnix(t)
	t.Chdir(t.TempDir())
	require.NoError(t, os.MkdirAll("volume/inner", 0o700))
	links := map[string]string{"first": "shortcut/second", "shortcut": "volume/inner", "volume/inner/second": "../data"}
	for link, target := range links {
		require.NoError(t, os.Symlink(target, link))
	}
	// The first time, the last link leads to nothing.
	for _, letter := range []string{"a", "b"} {
		require.NoError(t, Write("first", filler(letter)))
		assert.True(t, read(t, "volume/data") == contentsOf(letter))
	}
	for link, want := range links {
		target, _ := os.Readlink(link)
		assert.Equal(t, want, target)
	}
	assert.Equal(t, []string{"data", "inner"}, namesIn(t, "volume"))
}

func TestAPathThatIsNoFileIsRefused(t *testing.T) {
	needUnix(t)
	t.Chdir(t.TempDir())
	require.NoError(t, os.Symlink("loop", "loop"))
	assert.ErrorContains(t, Write("loop", filler("n")), "symbolic links")
	assert.ErrorContains(t, Write(".", filler("n")), "not a regular file")
	assert.ErrorIs(t, Write("missing/data", filler("n")), fs.ErrNotExist)
	assert.ErrorIs(t, Write("", filler("n")), fs.ErrNotExist)
	assert.Equal(t, []string{"loop"}, namesIn(t, "."))
}
