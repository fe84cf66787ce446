package dict

// A shardWalker holds the read lock only while it fetches one entry.
type shardWalker[K, V any] struct {
	shard  *shard[K, V]
	walker *walker[K, V]
}

func (s *shard[K, V]) open(plan func(*view[K, V]) walk[K, V], pausing bool) shardWalker[K, V] {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return shardWalker[K, V]{s, s.dict.open(plan(&s.dict.view), pausing)}
}

func (w shardWalker[K, V]) next() (key K, val V, ok bool) {
	w.shard.mu.RLock()
	defer w.shard.mu.RUnlock()
	w.walker.rewritten = false
	if e := w.walker.next(); e != nil {
		return e.key, e.val, true
	}
	return key, val, false
}

func (w shardWalker[K, V]) close() {
	w.shard.mu.RLock()
	defer w.shard.mu.RUnlock()
	w.shard.dict.close(w.walker)
}

// each yields the entries of a walk, and reports whether it got to the end.
func (s *shard[K, V]) each(plan func(*view[K, V]) walk[K, V], yield func(K, V) bool) (next uint64, ended bool) {
	w := s.open(plan, notPausing)
	defer w.close()
	for key, val, ok := w.next(); ok; key, val, ok = w.next() {
		if !yield(key, val) {
			return 0, false
		}
	}
	s.read(func(*Dict[K, V]) { next = w.walker.from })
	return next, true
}

// deleteFunc is Dict.DeleteFunc with del running outside the lock.
func (s *shard[K, V]) deleteFunc(del func(K, V) bool) (deleted int) {
	w := s.open((*view[K, V]).walkAll, pausing)
	defer w.close()
	for key, val, ok := w.next(); ok; key, val, ok = w.next() {
		if del(key, val) {
			s.write(func(d *Dict[K, V]) {
				if !w.walker.rewritten && d.deleteCurrent(w.walker) {
					deleted++
				}
			})
		}
	}
	return deleted
}
