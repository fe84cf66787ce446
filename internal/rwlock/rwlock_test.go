package rwlock

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func newLock() *Lock {
	l := new(Lock)
	l.Init(0, NewGroup(4))
	return l
}

// read calls fn under a read lock, as a shard does: through the bias if it can, and otherwise
// through RLock.
func read(l *Lock, fn func()) {
	slot := l.TryBiased()
	if slot != nil {
		defer l.Release(slot)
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

func TestAWaitingWriterSuspendsTheBias(t *testing.T) {
	l := newLock()
	for range QuietReads - 1 {
		read(l, func() {})
	}
	l.RLock() // This stands for a reader that was preempted while it held the lock.
	var wg sync.WaitGroup
	wg.Add(1)
	go func() {
		defer wg.Done()
		l.Lock()
		defer l.Unlock()
	}()
	require.Eventually(t, func() bool { return l.bias.Load() == oneWriter }, time.Minute, time.Millisecond)

	// This read sets the biased flag, but the waiting writer must keep it from taking effect.
	l.CountRead()
	assert.Nil(t, l.TryBiased())
	l.RUnlock()
	wg.Wait()
}

func TestAWriterParksUntilTheReaderLeavesItsSlot(t *testing.T) {
	l := newLock()
	for range QuietReads {
		read(l, func() {})
	}
	slot := l.TryBiased()
	locked := make(chan bool, 1)
	go func() {
		l.Lock()
		locked <- true
	}()
	require.Eventually(t, func() bool { return slot.lock.Load() >= awaited }, time.Minute, time.Millisecond)
	assert.Empty(t, locked)
	l.Release(slot)
	<-locked
}

func TestAQuietLockIsTrustedForAFewWrites(t *testing.T) {
	l := newLock()
	for range QuietReads {
		read(l, func() {})
	}
	for writes := 1; writes <= trustedWrites+1; writes++ {
		l.Lock()
		assert.False(t, l.Biased())
		l.Unlock()
		read(l, func() {})
		assert.Equal(t, writes <= trustedWrites, l.Biased())
	}
}
