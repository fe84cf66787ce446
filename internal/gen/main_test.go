package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheGeneratedFilesAreUpToDate(t *testing.T) {
	for _, out := range outputs {
		want, err := out.generate()
		require.NoError(t, err)
		got, err := os.ReadFile(filepath.Join("..", "..", out.path))
		require.NoError(t, err)
		// Git may have changed the line endings on Windows.
		assert.True(t, strings.ReplaceAll(string(got), "\r\n", "\n") == string(want), "%s is out of date; run go generate", out.path)
	}
}
