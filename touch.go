package dict

import (
	"runtime"
	"sync/atomic"
)

// Go has no portable prefetch, but a load whose result nobody waits for does as
// well: it lets other work, or other loads, overlap a cache miss. The compiler
// would drop such a load, unless it is atomic or its result is kept alive.

const (
	cacheLine = 64

	// cachedBytes is a guess at the largest table that stays in the processor's
	// caches. Below it there are few misses to overlap, and trying only costs.
	cachedBytes = 160 * pageBytes
)

func touch(p *uint32) { atomic.LoadUint32(p) }

func touchLines(memory string) {
	var sum byte
	for i := 0; i < len(memory); i += cacheLine {
		sum += memory[i]
	}
	runtime.KeepAlive(sum)
}

// touchStrings takes keys whose underlying type is string.
func touchStrings[K any](keys []K) {
	var sum byte
	for i := range keys {
		if s := asString(&keys[i]); s != "" {
			sum += s[0]
		}
	}
	runtime.KeepAlive(sum)
}

func (v *view[K, V]) touchBucket(hash uint64) {
	if t := v.tableOf(hash); t.len > 0 {
		if _, b := t.find(t.index(hash)); b != nil {
			touch(&b.filter)
		}
	}
}
