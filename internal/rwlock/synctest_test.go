//go:build go1.25

package rwlock

import (
	"runtime"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
)

// A testing/synctest bubble is an isolated group of goroutines. A channel or a WaitGroup that
// belongs to a bubble must not be used from outside it, but a lock has to work across that
// border.
func TestAReaderOutsideABubbleWakesAWriterInside(t *testing.T) {
	l := newLock()
	for range QuietReads {
		read(l, func() {})
	}
	slot := l.TryBiased()
	go func() {
		for slot.lock.Load() < awaited {
			runtime.Gosched()
		}
		l.Release(slot)
	}()
	synctest.Test(t, func(t *testing.T) {
		l.Lock()
		defer l.Unlock()
		assert.Zero(t, slot.lock.Load())
	})
}
