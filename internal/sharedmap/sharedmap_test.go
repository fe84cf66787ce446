package sharedmap

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dict/dict/internal/measure"
)

func TestAllMapsDoTheSameWork(t *testing.T) {
	calls := Mix(measure.String, 500, 50)[:5000]
	outcome := func(m Map[string]) [2]int { return [2]int{Fill(m, measure.String, 500).Run(calls), m.Save()} }
	want := outcome(Locked[string]())
	assert.NotContains(t, want, 0)
	for _, m := range []Map[string]{Sharded[string](), Dict[string](), Packed[string](), SyncMap[string]()} {
		assert.Equal(t, want, outcome(m), "%T", m)
	}
}
