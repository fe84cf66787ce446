package dict

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestDeleteFuncStartsTheShrinkAtItsEnd(t *testing.T) {
	d := filled(5000)
	capacity := d.Cap()
	assert.Equal(t, 4900, d.DeleteFunc(func(key, _ int) bool {
		require.Equal(t, capacity, d.Cap())
		return key >= 100
	}))
	assert.Less(t, d.Cap(), capacity)
	requireRange(t, 100, d.All())

	c := NewConcurrent[int, int]()
	fill(c, 0, 20_000)
	capacity = c.Stats().Cap
	assert.Equal(t, 19_900, c.DeleteFunc(func(key, _ int) bool { return key >= 100 }))
	assert.Less(t, c.Stats().Cap, capacity/2)
}

func TestClearFreesTheTablesAndKeepsTheSettings(t *testing.T) {
	inEachState(t, func(t *testing.T, d *Dict[int, int]) {
		d.PauseRehash()
		d.SetResizePolicy(ResizeForbid)
		assert.Zero(t, testing.AllocsPerRun(1, d.Clear))
		assert.Zero(t, d.Len()+d.Cap()+d.MemoryUsage())
		assert.False(t, d.IsRehashing())
		d.ResumeRehash()
		fill(d, 0, 100)
		assert.Equal(t, filled(1).Cap(), d.Cap())
	})
}

func TestClearDestroysEverythingWhateverPanics(t *testing.T) {
	var c *tally
	hooks := func() DictType[int, int] {
		c = newTally()
		hooks := c.hooks()
		hooks.KeyDestroy = func(key int) {
			if c.keysGone[key]++; key%10 == 0 {
				panic("no")
			}
		}
		return hooks
	}
	onBoth(t, hooks, func(t *testing.T, d common[int, int]) {
		fill(d, 0, 500)
		assert.PanicsWithValue(t, "no", func() { d.Delete(0) })
		assert.PanicsWithValue(t, "no", d.Clear)
		assert.Zero(t, d.Len())
		c.assertBalanced(t)
	})
}

func TestCloneIsIndependent(t *testing.T) {
	inEachState(t, func(t *testing.T, d *Dict[int, int]) {
		n, clone := d.Len(), d.Clone()
		require.NoError(t, clone.audit())
		drain(d, 10, n)
		requireRange(t, n, clone.All())
		drain(clone, 0, n)
		requireRange(t, 10, d.All())
		assert.Equal(t, filled(1).Cap(), clone.Cap())
	})
}

func TestCloneOwnsCopies(t *testing.T) {
	c := newTally()
	hooks, failAt := c.hooks(), -1
	hooks.ValDup = func(val int) int {
		if val == failAt {
			panic("no")
		}
		c.valDups[val]++
		return val
	}
	d := NewWithType(hooks)
	fill(d, 0, 100)
	d.Clone().Clear()
	assert.Equal(t, 2, c.valDups[50])
	failAt = 50
	assert.PanicsWithValue(t, "no", func() { d.Clone() })
	d.Clear()
	c.assertBalanced(t)
}

func TestCloneRefusesToShareWhatIsDestroyed(t *testing.T) {
	assertMisuse(t, func() { NewWithType(DictType[int, int]{KeyDestroy: func(int) {}}).Clone() }, "KeyDup")
	assertMisuse(t, func() { NewWithType(DictType[int, int]{ValDestroy: func(int) {}}).Clone() }, "ValDup")
}

func TestCloneCatchesAHookThatWrites(t *testing.T) {
	var d *Dict[int, int]
	meddle := false
	d = NewWithType(DictType[int, int]{KeyDup: func(key int) int {
		if meddle {
			d.Delete(key)
		}
		return key
	}})
	fill(d, 0, 10)
	meddle = true
	assertMisuse(t, func() { d.Clone() }, "hook")
}
