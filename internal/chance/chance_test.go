package chance

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dict/dict/internal/measure"
)

func TestASeedReplaysAllChoices(t *testing.T) {
	draw := func(seed uint64) []uint64 {
		defer Replay(seed)()
		return append([]uint64{Uint64(), Uint64()}, Seeds[:]...)
	}
	before := Seeds
	assert.Equal(t, draw(1), draw(1))
	assert.NotEqual(t, draw(1), draw(2))
	assert.Equal(t, before, Seeds)
}

func TestSuccessiveChoicesAreIndependent(t *testing.T) {
	defer Replay(1)()
	counts := make([]int, 30*30)
	for range 100 * len(counts) {
		counts[30*Below(30)+Below(30)]++
	}
	assert.Less(t, measure.Unevenness(counts), 6.0)
}

func TestRewindRepeatsTheChoices(t *testing.T) {
	defer Replay(1)()
	first, key := Uint64(), SipKey()
	Rewind()
	assert.Equal(t, first, Uint64())
	assert.Equal(t, key, SipKey())
}

func TestSipKeysAreRandomOutsideAReplay(t *testing.T) { assert.NotEqual(t, SipKey(), SipKey()) }
