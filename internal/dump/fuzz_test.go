package dump_test

import (
	"bytes"
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
)

// changed can load the golden files of everything, and converts each field that it has.
type changed struct {
	Bool      *bool
	Byte      int16
	Int       *int64
	Uint16    uint64
	Float32   float64
	Complex64 complex128
	String    []byte
	Pointer   int8
	Bytes     string
	Slice     [][][]byte
	Hash      [3]uint16
	Array     [2]*struct{ Y, Z int }
	Map       map[Point][]*uint8
}

// fuzzLoad loads a file into a plain and a packed dict. Both must reach the same result, and what
// they have loaded must be fit to be saved and loaded again.
func fuzzLoad[K comparable, V any](t *testing.T, file []byte) {
	plain, packed := dict.New[K, V](), dict.NewPacked[K, V]()
	n, err := plain.ReadFrom(bytes.NewReader(file))
	packedN, packedErr := packed.ReadFrom(bytes.NewReader(file))
	require.Equal(t, n, packedN)
	require.Equal(t, plain.Len(), packed.Len())
	if err == nil {
		require.NoError(t, packedErr)
		require.GreaterOrEqual(t, len(entriesOf(t, file[:n])), plain.Len()) // The second reader takes it too.
	} else {
		require.EqualError(t, packedErr, err.Error())
		require.NotEqual(t, errors.Is(err, dict.ErrCorrupt), errors.Is(err, dict.ErrIncompatible), err)
	}
	if packed.Len() == 0 {
		return
	}
	var saved bytes.Buffer
	if _, err := packed.WriteTo(&saved); err != nil {
		// An older file holds the fields of such a value, which may be any that its methods reject.
		require.IsType(t, withMethods{}, *new(V), err)
		require.Regexp(t, "no such role|rejects what MarshalBinary has returned", err)
		return
	}
	again, err := load[K, V](saved.Bytes())
	require.NoError(t, err)
	require.Len(t, again, packed.Len())
}

// FuzzRead takes the payloads of a saved dict, and adds the right lengths and checksums. Without
// them, hardly any input would reach the decoder. Run it by
//
//	go test ./internal/dump -run '^$' -fuzz FuzzRead -fuzzminimizetime 1s
func FuzzRead(f *testing.F) {
	paths, err := filepath.Glob("testdata/*.dict")
	require.NoError(f, err)
	require.NotEmpty(f, paths)
	for _, path := range paths {
		payloads := map[byte][]byte{}
		for _, fr := range framesOf(f, golden(f, strings.TrimSuffix(filepath.Base(path), ".dict"))) {
			payloads[fr.kind] = append(payloads[fr.kind], fr.payload...)
		}
		f.Add(payloads['H'], payloads['E'], byte('r'), payloads['r'], payloads['Z'])
	}
	f.Add(intHeader.payload, pair("a", 1), byte('E'), pair("b", -1), uvarint(2))

	f.Fuzz(func(t *testing.T, types, data []byte, kind byte, more, count []byte) {
		file := fileOf(frame{'H', types}, frame{kind, more}, frame{'E', data}, frame{'Z', count})
		fuzzLoad[role, withMethods](t, file)
		fuzzLoad[string, []time.Time](t, file)
		fuzzLoad[string, int](t, file)
		fuzzLoad[string, struct{}](t, file)
		fuzzLoad[struct{}, struct{}](t, file)
		fuzzLoad[Point, everything](t, file)
		fuzzLoad[Point, changed](t, file)
		fuzzLoad[string, document](t, file)
		fuzzLoad[string, struct{ One any }](t, file)
		fuzzLoad[string, places](t, file)
		fuzzLoad[string, bigNumbers](t, file)
		fuzzLoad[string, struct{ Flags map[int8]bool }](t, file)
	})
}
