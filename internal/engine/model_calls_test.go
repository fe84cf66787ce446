package engine_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

// call makes one call of the machine's choice.
func (m *machine[K, V]) call() {
	calls := []func(){
		m.oneKey, m.oneKey, m.measuredCall, m.addMany, m.storeMany, m.deleteMany, m.snapshot, m.snapshot,
		m.scanStep, m.expand, m.randomEntry, m.rarely,
	}
	if m.dict != nil {
		calls = append(calls, m.iterate, m.iterate, m.rehash, m.steer, m.findMany)
	}
	if m.depth < 2 {
		calls = append(calls, m.loop, m.sample, m.deleteFunc)
	}
	if m.depth == 0 && m.hooked {
		calls = append(calls, m.failingHook)
	}
	if m.kind.refused != nil {
		calls = append(calls, m.failingMarshal)
	}
	m.depth++
	defer func() { m.depth-- }()
	calls[m.choose(len(calls))]()
}

// meddler returns what to do inside a loop or callback that was given key n.
func (m *machine[K, V]) meddler() func(n int) {
	how, every, turn, calls := m.choose(5), 1+m.choose(9), 0, 0
	return func(n int) {
		turn++
		if turn%every != 0 {
			return
		}
		switch other := (n*31 + turn) % m.keys; {
		case how == 1:
			m.callOn(n, testutil.DeleteCall)
		case how == 2:
			m.callOn(other, turn/every%testutil.UpdateCall)
		case how == 3:
			m.callOn(n, testutil.ReplaceCall)
		case how == 4 && calls < 4 && m.depth < 3:
			calls++
			m.call()
		}
	}
}

func (m *machine[K, V]) oneKey() { m.callOn(m.choose(m.keys), m.choose(testutil.KeyCalls)) }

func (m *machine[K, V]) callOn(n, call int) {
	m.inFlight = append(m.inFlight, n)
	defer func() { m.inFlight = m.inFlight[:len(m.inFlight)-1] }()
	key, number := m.keyOf(n), m.newNumber(n)
	val := m.kind.valueOf(number)
	old, had := m.model[n]
	switch call {
	case testutil.AddCall:
		m.expect(m.subject.Add(key, val) == !had, "wrong Add", n)
		if !had {
			m.set(n, number)
		}
	case testutil.DeleteCall:
		m.expect(m.subject.Delete(key) == had, "wrong Delete", n)
		m.unset(n)
	case testutil.ReplaceCall:
		m.expect(m.subject.Replace(key, val) == !had, "wrong Replace", n)
		m.set(n, number)
	case testutil.AddOrFindCall:
		value, added := m.subject.AddOrFind(key, val)
		if !had {
			m.set(n, number)
		}
		actual := m.kind.thingOf(value)
		m.expect(added == !had && actual.n == m.model[n] && m.owned[actual.id] == m.hooked, "wrong AddOrFind", n)
	case testutil.FindCall:
		value, found := m.subject.Find(key)
		got := m.kind.thingOf(value)
		m.expect(found == had && got.n == old && got.text == testutil.StringOf(old), "wrong Find", n)
	case testutil.UnlinkCall:
		k, v, found := m.subject.Unlink(key)
		m.expect(found == had && (had && m.present(k, v) == n || !had && m.numberOf(v) == 0), "wrong Unlink", n)
		if had {
			delete(m.owned, m.thingOf(k).id)
			delete(m.owned, m.kind.thingOf(v).id)
		}
		m.unset(n)
	case testutil.UpdateCall:
		m.update(n, number)
	}
}

func (m *machine[K, V]) update(n, number int) {
	op := dict.Op(m.choose(3))
	m.subject.Update(m.keyOf(n), func(got V, found bool) (V, dict.Op) {
		old, had := m.model[n]
		m.expect(found == had && m.numberOf(got) == old, "wrong value given to Update's fn", n)
		if m.dict != nil && m.fuse == 0 && len(m.inFlight) == 1 && m.depth < 3 {
			switch m.choose(3) {
			case 0:
				m.call()
			case 1:
				m.callOn(n, m.choose(testutil.UpdateCall))
			}
		}
		return m.kind.valueOf(number), op
	})
	switch op {
	case dict.Store:
		m.set(n, number)
	case dict.Remove:
		m.unset(n)
	}
}

func (m *machine[K, V]) addMany() { m.callMany(testutil.AddCall) }

// storeMany adds keys, and in a packed dict overwrites those that are present too.
func (m *machine[K, V]) storeMany() {
	if s := m.dicts[0].Storage; s != nil && s.Log != nil {
		m.callMany(testutil.ReplaceCall)
		return
	}
	m.addMany()
}

func (m *machine[K, V]) deleteMany() { m.callMany(testutil.DeleteCall) }

func (m *machine[K, V]) callMany(call int) {
	reenter := m.reenter
	m.reenter = false // it would use up the choices
	first, count := m.choose(m.keys), m.keys-m.choose(m.keys)/(1+m.choose(8))
	// Often stop in mid-rehash, where the faults are.
	stop := m.dict != nil && !m.dict.IsRehashing() && m.choose(2) == 0
	for i := 0; i < count && (!stop || !m.dict.IsRehashing() || testutil.EngineOf(m.dict).Next.Len() < testutil.EngineOf(m.dict).Main.Len()/3); i++ {
		m.callOn((first+i)%m.keys, call)
	}
	m.reenter = reenter
	m.measuredCall()
}

func (m *machine[K, V]) findMany() {
	keys := make([]K, m.choose(80))
	first := m.choose(m.keys)
	for i := range keys {
		keys[i] = m.keyOf((first + 3*i) % m.keys)
	}
	vals, found := slices.Repeat([]V{m.kind.valueOf(1)}, len(keys)), make([]bool, len(keys))
	hits := m.dict.FindMany(keys, vals, found)
	for i, key := range keys {
		want, ok := m.model[m.thingOf(key).n]
		peeked, present := m.dict.Peek(key)
		m.expect(found[i] == ok && m.numberOf(vals[i]) == want, "wrong FindMany", i)
		m.expect(present == ok && m.numberOf(peeked) == want, "wrong Peek", i)
		if ok {
			hits--
		}
	}
	m.expect(hits == 0, "wrong count from FindMany", hits)
}

func (m *machine[K, V]) loop() {
	w, meddle, limit := m.startWatch(), m.meddler(), m.choose(3*m.keys)
	for key, val := range m.subject.All() {
		meddle(m.reported(w, key, val))
		if len(w.seen) > limit {
			break
		}
	}
	m.endWatch(w, len(w.seen) <= limit)
}

func (m *machine[K, V]) deleteFunc() {
	w, meddle, modulus, want := m.startWatch(), m.meddler(), 1+m.choose(20), 0
	reenter := m.reenter
	m.reenter = false
	retested := -1 // a key of a Concurrent whose new value must come next
	got := m.subject.DeleteFunc(func(key K, val V) bool {
		if n := retested; n >= 0 && m.thingOf(key).n == n {
			retested = -1
			m.unset(m.present(key, val))
			want++
			return true
		}
		m.expect(retested < 0, "a new value was not tested", retested)
		n := m.reported(w, key, val)
		edits, number := m.edits, m.model[n]
		meddle(n)
		if n%modulus == 1 {
			return false
		}
		if _, ok := m.model[n]; !ok {
			return true // it is gone, and must not count
		}
		if m.edits != edits {
			return false // it may be another entry by now
		}
		if m.dict == nil && m.model[n] != number {
			retested = n
			return true
		}
		m.unset(n)
		want++
		return true
	})
	m.reenter = reenter
	m.expect(got == want && retested < 0, "wrong count from DeleteFunc", got)
	m.endWatch(w, true)
}

func (m *machine[K, V]) scanStep() {
	if m.depth == 1 {
		m.scanOnce(m.choose(40), m.meddler())
	}
}

func (m *machine[K, V]) scanOnce(count int, meddle func(int)) {
	if m.scan == nil {
		m.scan = m.startWatch()
		m.scan.forgets = true
	}
	m.cursor = m.subject.Scan(m.cursor, count, func(key K, val V) { meddle(m.reported(m.scan, key, val)) })
	if m.cursor == 0 {
		m.endWatch(m.scan, true)
		m.scan = nil
	}
}

func (m *machine[K, V]) sample() {
	w, meddle, n, edits := m.startWatch(), m.meddler(), m.choose(100)-1, m.edits
	for key, val := range m.subject.Sample(n) {
		meddle(m.reported(w, key, val))
	}
	want := min(max(n, 0), len(m.model))
	m.expect(len(w.seen) == want || m.edits != edits && len(w.seen) <= n, "wrong size of a sample", len(w.seen))
	m.endWatch(w, false)
}

func (m *machine[K, V]) randomEntry() {
	key, val, ok := m.subject.RandomEntry()
	m.expect(ok == (len(m.model) > 0), "wrong RandomEntry", len(m.model))
	if ok {
		m.present(key, val)
	}
}

func (m *machine[K, V]) iterate() {
	if i := m.choose(4); i < len(m.iterators) {
		m.advanceIterator(i, m.choose(12))
		return
	}
	it := &openIterator[K, V]{watch: m.startWatch(), safe: m.choose(2) == 0, edits: m.edits}
	it.Iterator = m.dict.Iterator()
	if it.safe {
		it.Iterator = m.dict.SafeIterator()
	}
	m.iterators = append(m.iterators, it)
	m.advanceIterator(len(m.iterators)-1, 1)
}

// advanceIterator takes some entries from an iterator; none means to release it.
func (m *machine[K, V]) advanceIterator(i, entries int) {
	it, complete := m.iterators[i], false
	if !it.safe && it.edits != m.edits {
		m.expect(testutil.Recovered(func() { it.Next() }) != nil, "a read-only iterator overlooked a change", i)
		entries = 0
	}
	for n := 0; n < entries && !complete; n++ {
		complete = !it.Next()
		if !complete {
			m.reported(it.watch, it.Key(), it.Value())
		}
	}
	if entries == 0 {
		it.Release()
	}
	if entries == 0 || complete {
		m.endWatch(it.watch, complete)
		m.iterators = slices.Delete(m.iterators, i, i+1)
	}
}

func (m *machine[K, V]) snapshot() {
	if i := m.choose(4); i < len(m.snapshots) {
		m.releaseSnapshot(i)
		return
	}
	s := &openSnapshot[K, V]{m.subject.Snapshot(), maps.Clone(m.model), map[int]bool{}}
	for key, val := range s.All() {
		s.ids[m.thingOf(key).id], s.ids[m.kind.thingOf(val).id] = true, true
	}
	m.snapshots = append(m.snapshots, s)
}

func (m *machine[K, V]) releaseSnapshot(i int) {
	m.checkSnapshot(m.snapshots[i])
	m.snapshots[i].Release()
	m.snapshots = slices.Delete(m.snapshots, i, i+1)
}

func (m *machine[K, V]) expand() {
	n := m.choose(3 * m.keys)
	m.expect(m.subject.Expand(n) == nil, "Expand failed", n)
	m.expect(m.dict == nil || m.dict.Cap() >= n, "Expand made no room", n)
	if m.choose(2) == 0 {
		m.subject.Resize()
	}
}

func (m *machine[K, V]) rehash() {
	if m.choose(4) > 0 {
		m.dict.Rehash(m.choose(20))
		return
	}
	for rounds := 0; m.dict.RehashFor(0); rounds++ {
		m.expect(rounds < 10000, "rehashing does not end", rounds)
	}
	m.expect(!m.dict.IsRehashing() || testutil.EngineOf(m.dict).Pauses().Any(), "RehashFor gave up", 0)
}

// steer changes when the dict resizes.
func (m *machine[K, V]) steer() {
	switch choice := m.choose(10); {
	case choice < 4:
		m.dict.SetResizePolicy(dict.ResizePolicy(choice % 3))
	case choice < 6:
		m.veto = choice == 4 && m.choose(2) == 0
	case m.pauses > 0:
		m.pauses--
		m.dict.ResumeRehash()
	default:
		m.pauses++
		m.dict.PauseRehash()
	}
}

func (m *machine[K, V]) rarely() {
	switch m.choose(5) {
	case 0:
		m.clear()
	case 1:
		m.clone()
	case 2:
		s, entries := m.subject.Stats(), 0
		for n, buckets := range s.Chains {
			entries += n * buckets
		}
		m.expect(s.Len == len(m.model) && entries == s.Len, "wrong Stats", entries)
	default:
		m.reenter = m.depth == 1 && !m.reenter
	}
}

func (m *machine[K, V]) clear() {
	for n := range m.model {
		m.unset(n)
	}
	reenter := m.reenter
	m.reenter = reenter && len(m.owned) < 50
	m.subject.Clear()
	m.reenter = reenter
}

func (m *machine[K, V]) clone() {
	if m.dict == nil {
		return
	}
	c, reenter := m.dict.Clone(), m.reenter
	m.reenter, m.fuse = false, 0
	if err := testutil.Check(c); err != nil {
		m.Fatalf("clone: %v", err)
	}
	w := m.startWatch()
	for key, val := range c.All() {
		m.reported(w, key, val)
	}
	m.endWatch(w, true)
	c.Clear()
	m.reenter = reenter
}

// failingMarshal tries to store a value whose MarshalBinary fails. The model stays as it is.
func (m *machine[K, V]) failingMarshal() {
	n := m.choose(m.keys)
	key, val := m.keyOf(n), m.kind.refused()
	_, had := m.model[n]
	store, mustPanic := func() { m.subject.Replace(key, val) }, true
	switch m.choose(3) {
	case 0:
		store, mustPanic = func() { m.subject.Add(key, val) }, !had
	case 1:
		store = func() { m.subject.Update(key, func(V, bool) (V, dict.Op) { return val, dict.Store }) }
	}
	message := fmt.Sprint(testutil.Recovered(store))
	m.expect(strings.HasPrefix(message, "dict: MarshalBinary") == mustPanic, "wrong outcome of a failing MarshalBinary: "+message, n)
}

// failingHook makes a call during which some hook panics.
func (m *machine[K, V]) failingHook() {
	n, call, reenter := m.choose(m.keys), m.choose(testutil.KeyCalls+4), m.reenter
	old, had := m.model[n]
	m.reenter, m.fuse = false, 1+m.choose(12)
	cause := testutil.Recovered(func() {
		switch {
		case call < testutil.KeyCalls:
			m.callOn(n, call)
		case call == testutil.KeyCalls:
			m.clear()
		case call == testutil.KeyCalls+1:
			m.clone()
		case m.dict != nil:
			m.dict.Rehash(5)
		}
	})
	if cause != nil && cause != errFuse {
		panic(cause)
	}
	m.fuse = 0
	if cause != nil && call < testutil.KeyCalls {
		// The call took effect as a whole, or not at all.
		value, found := m.subject.Find(m.keyOf(n))
		switch val := m.kind.thingOf(value); {
		case found == had && val.n == old:
		case found:
			m.expect(val.n == m.newest, "a panic left a stray value", n)
			m.set(n, val.n)
		default:
			m.expect(call == testutil.DeleteCall || call == testutil.UpdateCall, "a panic lost an entry", n)
			m.unset(n)
		}
	}
	m.reenter = reenter
}
