package dump_test

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
)

// A guarded value is shared by pointer, so its methods must lock the original.
type guarded struct {
	mu    sync.Mutex
	calls int
	value any
}

func (g *guarded) MarshalBinary() ([]byte, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.calls++
	return []byte(g.value.(string)), nil
}

func (g *guarded) UnmarshalBinary(data []byte) error {
	g.value = string(data)
	return nil
}

func TestMarshalBinaryRunsOnTheValueThatIsShared(t *testing.T) {
	original, d := &guarded{value: "text"}, dict.New[int, *guarded]()
	d.Add(1, original)
	data, err := d.GobEncode()
	require.NoError(t, err)
	assert.Equal(t, 1, original.calls)
	require.NoError(t, d.GobDecode(data))
	assert.NotSame(t, original, d.Get(1))
	assert.Equal(t, "text", d.Get(1).value)
}

func TestATypeDefinedFromALockIsNotSaved(t *testing.T) {
	type ownLock sync.Mutex
	type value struct {
		Lock ownLock
		N    int
	}
	with, err := dict.New[int, value]().GobEncode()
	require.NoError(t, err)
	without, err := dict.New[int, struct{ N int }]().GobEncode()
	require.NoError(t, err)
	assert.Equal(t, without, with)
}
