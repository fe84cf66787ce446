package rwlock

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func newLock() *Lock {
	l := new(Lock)
	l.Init(0, make([]ReaderSlot, 4))
	return l
}

func read(l *Lock, fn func()) {
	if slot := l.TryBiased(); slot != nil {
		defer slot.Release()
	} else {
		l.RLock()
		defer l.RUnlock()
		l.CountRead()
	}
	fn()
}

func TestReadsInARowBiasALockAndAWriterRevokesThat(t *testing.T) {
	l := newLock()
	for _, reads := range []int{QuietReads - 1, QuietReads - 1, QuietReads} {
		for range reads {
			read(l, func() {})
		}
		assert.Equal(t, reads == QuietReads, l.Biased())
		require.True(t, l.TryLock())
		assert.Nil(t, l.TryBiased())
		l.Unlock()
	}
}

func TestNoReaderSeesHalfAWrite(t *testing.T) {
	l, a, b := newLock(), 0, 0
	var wg sync.WaitGroup
	for id := range 4 {
		wg.Add(1)
		go func() {
			defer wg.Done()
			for i := range 20_000 {
				read(l, func() { assert.True(t, a == b) })
				if i%500 == id {
					l.Lock()
					a++
					b++
					l.Unlock()
				}
			}
		}()
	}
	wg.Wait()
	assert.Equal(t, 4*40, a)
}
