//go:build go1.25

package rwlock

import (
	"runtime"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
)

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
