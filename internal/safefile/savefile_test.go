package safefile_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

// Package internal/safefile tests crashes, failing disks, modes and links.

func TestAFileHoldsExactlyOneDict(t *testing.T) {
	path, saved := filepath.Join(t.TempDir(), "numbers"), testutil.Filled(30_000)
	loaded := dict.New[int, int]()
	err := dict.LoadFile(path, loaded)
	require.ErrorIs(t, err, fs.ErrNotExist)
	require.NotErrorIs(t, err, dict.ErrCorrupt)

	require.NoError(t, dict.SaveFile(path, saved))
	require.NoError(t, dict.LoadFile(path, loaded))
	assert.True(t, saved.Equal(loaded))
	assert.ErrorIs(t, dict.LoadFile(path, dict.New[int, string]()), dict.ErrIncompatible)

	data, err := os.ReadFile(path)
	require.NoError(t, err)
	for name, damaged := range testutil.InOrder(map[string][]byte{"empty": nil, "cut": data[:len(data)-1], "longer": append(data, 0)}) {
		require.NoError(t, os.WriteFile(path, damaged, 0o600))
		err := dict.LoadFile(path, dict.New[int, int]())
		assert.ErrorIs(t, err, dict.ErrCorrupt, name)
		assert.ErrorContains(t, err, path, name)
	}
}

// A brittle value cannot be saved if it holds an error.
type brittle struct{ err error }

func (b brittle) MarshalBinary() ([]byte, error) { return make([]byte, 1000), b.err }
func (*brittle) UnmarshalBinary([]byte) error    { return nil }

func TestAFailedSaveLeavesTheOldFileAndNothingElse(t *testing.T) {
	folder, d := t.TempDir(), dict.New[int, brittle]()
	path := filepath.Join(folder, "values")
	for i := range 500 {
		d.Add(i, brittle{})
	}
	require.NoError(t, dict.SaveFile(path, d))

	errBroken := errors.New("broken")
	d.Add(500, brittle{errBroken})
	assert.ErrorIs(t, dict.SaveFile(path, d), errBroken)

	loaded := dict.New[int, brittle]()
	require.NoError(t, dict.LoadFile(path, loaded))
	assert.Equal(t, 500, loaded.Len())
	entries, err := os.ReadDir(folder)
	require.NoError(t, err)
	assert.Len(t, entries, 1)
}
