package pack

import (
	"reflect"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/schema"
)

// packed returns the format of T and the packed form of value.
func packed[T any](t *testing.T, value T) (*Format, []byte) {
	t.Helper()
	node, problems := schema.Of(reflect.TypeFor[T](), "it", schema.Packing)
	require.Empty(t, problems)
	f := FormatOf(node)
	bytes := make([]byte, f.Size(unsafe.Pointer(&value)))
	f.Write(unsafe.Pointer(unsafe.SliceData(bytes)), 0, unsafe.Pointer(&value))
	return f, bytes
}

func TestAPackedValueHasNumbersThenStringsAndNoPadding(t *testing.T) {
	type value struct {
		A    uint8
		Text string
		B    [2]uint8
		Nil  []byte
		Long string
	}
	_, key := packed(t, "k")
	assert.Equal(t, "\x02k", string(key))

	want := value{1, "ab", [2]uint8{2, 3}, nil, strings.Repeat("x", 127)}
	f, bytes := packed(t, want)
	assert.Equal(t, "\x01\x02\x03\x03ab\x00\x80\x01"+want.Long, string(bytes))
	var got value
	base := unsafe.Pointer(&bytes[0])
	assert.Equal(t, len(bytes), f.Read(unsafe.Pointer(&got), base, 0))
	assert.Equal(t, len(bytes), f.End(base, 0))
	assert.Equal(t, want, got)

	assert.True(t, f.Equal(unsafe.Pointer(&got), base, 0))
	got.Text = "ac"
	assert.False(t, f.Equal(unsafe.Pointer(&got), base, 0))
}

func TestSimpleValuesArePackedLikeOthers(t *testing.T) {
	for n := range MaxShortString + 3 {
		s := strings.Repeat("x", n)
		f, want := packed(t, s)
		contents, simple := f.Simple(unsafe.Pointer(&s))
		read, short := ShortString(unsafe.Pointer(&want[0]), 0)
		require.Equal(t, n >= 1 && n <= MaxShortString, simple)
		require.Equal(t, simple, short)
		require.Equal(t, s, f.Contents(unsafe.Pointer(&want[0]), 0))
		if simple {
			got := make([]byte, f.SimpleSize(contents))
			f.WriteSimple(unsafe.Pointer(&got[0]), 0, contents)
			require.Equal(t, want, got)
			require.Equal(t, s, read)
		}
	}
}
