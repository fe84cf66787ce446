package dict

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestForgottenIteratorsDoNotPileUp(t *testing.T) {
	d := filled(2000)
	for range 1000 {
		it := d.SafeIterator()
		it.Next()
		d.Delete(it.Key())
		require.LessOrEqual(t, len(d.watchers().active), maxActive)
	}
	assert.LessOrEqual(t, len(d.watchers().lot.tickets), d.Len())
}

func TestParkedIteratorsKeepTheRules(t *testing.T) {
	for name, change := range map[string]func(*Dict[int, int]){
		"forced growth": func(d *Dict[int, int]) { fill(d, -20_000, 0) },
		"copy on write": func(d *Dict[int, int]) { d.Snapshot(); fill(d, -500, 0) },
		"clear":         func(d *Dict[int, int]) { d.Clear(); fill(d, 0, 400) },
	} {
		d := filled(400)
		its, seen := make([]*Iterator[int, int], 3*maxActive), make([]map[int]bool, 3*maxActive)
		for i := range its {
			its[i] = d.SafeIterator()
			its[i].Next()
			seen[i] = map[int]bool{its[i].Key(): true}
		}
		change(d)
		for key := range 400 {
			if d.Replace(key, -1); key%2 == 1 {
				d.Delete(key)
			}
		}
		its[0].Release()
		for i := 1; i < len(its); i++ {
			for key, val := range entriesOf(its[i]) {
				require.True(t, key < 0 || !seen[i][key] && key%2 == 0 && val == -1, "%s: key %d", name, key)
				seen[i][key] = true
			}
			for key := 0; key < 400 && name != "clear"; key += 2 {
				require.True(t, seen[i][key], "%s: key %d", name, key)
			}
			require.Equal(t, name == "clear", len(seen[i]) == 1)
		}
		assert.False(t, d.paused())
		assert.Nil(t, d.watchers(), name)
	}
}
