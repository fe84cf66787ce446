package engine_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unsafe"

	"pgregory.net/rapid"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/testutil"
)

// A machine makes calls on a dict and on a built-in map, and compares them. Its
// choices come from rapid or from the fuzzer. This file sets it up and checks it;
// model_calls_test.go has the calls, model_bounds_test.go what they may cost, and
// model_values_test.go the kinds of values.

// A thing is a number. A Dup hook gives it an id, by which it is tracked.
// A value also has a string, which follows from its number.
type thing struct {
	n, id int
	text  string
}

type failer interface {
	Fatalf(format string, args ...any)
}

type machine[K, V any] struct {
	failer
	choose func(n int) int // a number below n

	subject testutil.Common[K, V]
	dict    *dict.Dict[K, V] // the subject, unless it is a Concurrent
	dicts   []*engine.Engine // the subject, or its shards
	keyOf   func(int) K
	thingOf func(K) thing
	keys    int // the keys are numbered below this
	kind    valueKind[V]

	model     map[int]int
	edits     int // additions and removals
	values    int // values made up so far
	newest    int // the number of the last of those
	depth     int // of calls within calls
	pauses    int
	watches   map[*watch]bool
	iterators []*openIterator[K, V]
	scan      *watch
	cursor    uint64
	snapshots []*openSnapshot[K, V]

	handedOut []handedOut // the strings that the dict has reported

	hooked   bool
	owned    map[int]bool // the ids that the dict has yet to destroy
	dead     map[int]bool
	ids      int
	inFlight []int // keys that a call is working on
	reenter  bool  // Destroy hooks use the dict
	fuse     int   // if positive, the hook call that brings it to 0 panics
	veto     bool

	meter *meter // of the call under way, if it is measured
}

// A handedOut is a string from the dict, with a copy to hold it against later.
type handedOut struct{ text, was string }

// A watch checks one walk or scan.
type watch struct {
	owed    map[int]int  // present since the start, and not reported yet
	seen    map[int]bool // reported
	forgets bool         // a key that left and came back may come again
}

type openIterator[K, V any] struct {
	*dict.Iterator[K, V]
	watch *watch
	safe  bool
	edits int
}

type openSnapshot[K, V any] struct {
	*dict.Snapshot[K, V]
	model map[int]int
	ids   map[int]bool
}

// A runner hides the key type of a machine.
type runner interface {
	call()
	check()
	finish()
}

// subjects lists the dicts that machines are run on.
var subjects = []struct {
	name string
	make func(f failer, choose func(int) int) runner
}{
	{"uint64", func(f failer, choose func(int) int) runner {
		m := newMachine(f, choose, things, func(n int) uint64 { return uint64(n) }, func(k uint64) thing { return thing{n: int(k)} })
		return m.on(dict.New[uint64, thing]())
	}},
	{"string", func(f failer, choose func(int) int) runner {
		return newStringMachine(f, choose, things).on(dict.New[string, thing]())
	}},
	{"zero value", func(f failer, choose func(int) int) runner {
		return newThingMachine(f, choose).on(new(dict.Dict[thing, thing]))
	}},
	{"good hash", hookedSubject(1<<30, false)},
	{"weak hash", hookedSubject(13, false)},
	{"constant hash", hookedSubject(1, false)},
	{"concurrent", hookedSubject(1<<30, true)},
	{"concurrent with a weak hash", hookedSubject(3, true)},
	{"packed", func(f failer, choose func(int) int) runner {
		return newStringMachine(f, choose, things).on(dict.NewPacked[string, thing]())
	}},
	{"packed with a weak hash", func(f failer, choose func(int) int) runner {
		m := newThingMachine(f, choose)
		m.keys = min(m.keys, 300)
		return m.on(dict.NewPackedWithType(dict.DictType[thing, thing]{Hash: func(k thing) uint64 { return uint64(k.n % 13) }}))
	}},
	{"concurrent and packed", func(f failer, choose func(int) int) runner {
		return newStringMachine(f, choose, things).onConcurrent(dict.NewConcurrentPacked[string, thing]())
	}},
	{"packed accounts", func(f failer, choose func(int) int) runner {
		return newAddressMachine(f, choose, accounts).on(dict.NewPacked[netip.Addr, account]())
	}},
	{"concurrent accounts", func(f failer, choose func(int) int) runner {
		return newAddressMachine(f, choose, accounts).onConcurrent(dict.NewConcurrentPacked[netip.Addr, account]())
	}},
	{"packed letters", func(f failer, choose func(int) int) runner {
		return newStringMachine(f, choose, letters).on(dict.NewPacked[string, letter]())
	}},
	{"concurrent letters", func(f failer, choose func(int) int) runner {
		return newStringMachine(f, choose, letters).onConcurrent(dict.NewConcurrentPacked[string, letter]())
	}},
}

// newAddressMachine has keys in groups of four, which differ only in their family or their zone.
func newAddressMachine[V any](f failer, choose func(int) int, kind valueKind[V]) *machine[netip.Addr, V] {
	variants := func(group int) [4]netip.Addr {
		v4 := netip.AddrFrom4([4]byte{10, 0, byte(group >> 8), byte(group)})
		v6 := netip.AddrFrom16(v4.As16())
		return [4]netip.Addr{v4, v6, v6.WithZone("eth0"), v6.WithZone("eth1")}
	}
	var keys []netip.Addr
	byKey := map[netip.Addr]thing{}
	m := newMachine(f, choose, kind, func(n int) netip.Addr { return keys[n] }, func(k netip.Addr) thing { return byKey[k] })
	for n := range m.keys {
		keys = append(keys, variants(n / 4)[n%4])
		byKey[keys[n]] = thing{n: n}
	}
	return m
}

func newStringMachine[V any](f failer, choose func(int) int, kind valueKind[V]) *machine[string, V] {
	return newMachine(f, choose, kind, func(n int) string { return fmt.Sprintf("%0*d", 1+n%70, n) }, func(k string) thing {
		n, _ := strconv.Atoi(k)
		return thing{n: n, text: k}
	})
}

func hookedSubject(hashes int, concurrent bool) func(failer, func(int) int) runner {
	return func(f failer, choose func(int) int) runner {
		m := newThingMachine(f, choose)
		m.hooked, m.keys = true, min(m.keys, 100*min(hashes, 100))
		t := dict.DictType[thing, thing]{
			Hash:          func(k thing) uint64 { m.hookCalled(k); m.meter.hashed(); return uint64(k.n % hashes) },
			Equal:         func(a, b thing) bool { m.hookCalled(a, b); return a.n == b.n },
			KeyDup:        m.dup,
			ValDup:        m.dup,
			KeyDestroy:    m.destroy,
			ValDestroy:    m.destroy,
			ExpandAllowed: func(int, float64) bool { m.hookCalled(); return !m.veto },
		}
		if !concurrent {
			return m.on(dict.NewWithType(t))
		}
		return m.onConcurrent(dict.NewConcurrentWithType(t))
	}
}

func newThingMachine(f failer, choose func(int) int) *machine[thing, thing] {
	return newMachine(f, choose, things, func(n int) thing { return thing{n: n} }, func(k thing) thing { return k })
}

func newMachine[K, V any](f failer, choose func(int) int, kind valueKind[V], keyOf func(int) K, thingOf func(K) thing) *machine[K, V] {
	// The largest key space spans a few pages, or many tiny ones.
	spaces := []int{12, 60, 300, max(400, 5*table.PageBytes/int(unsafe.Sizeof(storage.Entry[K, V]{}))*2/3)}
	if kind.allocates {
		spaces = []int{12, 30, 60, 200} // Such values take long to read.
	}
	return &machine[K, V]{
		failer: f, choose: choose, kind: kind, keyOf: keyOf, thingOf: thingOf, keys: spaces[choose(len(spaces))],
		model: map[int]int{}, watches: map[*watch]bool{}, owned: map[int]bool{}, dead: map[int]bool{},
	}
}

func (m *machine[K, V]) on(d *dict.Dict[K, V]) runner {
	m.subject, m.dict, m.dicts = d, d, []*engine.Engine{testutil.EngineOf(d)}
	return m
}

func (m *machine[K, V]) onConcurrent(c *dict.Concurrent[K, V]) runner {
	m.subject, m.dicts = c, testutil.SetOf(c).Engines()
	return m
}

func TestAnyCallsAgreeWithAMap(t *testing.T) {
	defer measure.Alone()()
	for _, subject := range subjects {
		t.Run(subject.name, func(t *testing.T) {
			rapid.Check(t, func(t *rapid.T) {
				// Rapid favours small numbers. Mixing them evens out the calls.
				choose := func(n int) int {
					return int(keyhash.Mix(keyhash.Mix(rapid.Uint64().Draw(t, "choice"), 0), 0) % uint64(n))
				}
				defer chance.Replay(rapid.Uint64().Draw(t, "seed"))()
				m := subject.make(t, choose)
				t.Repeat(map[string]func(*rapid.T){
					"call": func(*rapid.T) { m.call() },
					"":     func(*rapid.T) { m.check() },
				})
				m.finish()
			})
		})
	}
}

// expect is quicker than testify, which matters in the machine's inner loops.
func (m *machine[K, V]) expect(ok bool, what string, n int) {
	if !ok {
		m.Fatalf("%s (%d)", what, n)
	}
}

// errFuse is the panic of a hook whose fuse has burnt down.
const errFuse = "the fuse has blown"

func (m *machine[K, V]) hookCalled(with ...thing) {
	for _, x := range with {
		m.expect(!m.dead[x.id], "a hook was given something destroyed", x.n)
	}
	if m.fuse > 0 {
		m.fuse--
		if m.fuse == 0 {
			panic(errFuse)
		}
	}
}

func (m *machine[K, V]) dup(x thing) thing {
	m.hookCalled(x)
	defer m.meter.lookAway()()
	m.ids++
	m.owned[m.ids] = true
	return thing{x.n, m.ids, x.text}
}

func (m *machine[K, V]) destroy(x thing) {
	m.meter.destroyed()
	defer m.meter.lookAway()()
	m.expect(m.owned[x.id], "destroyed twice, or never stored", x.n)
	for _, s := range m.snapshots {
		m.expect(!s.ids[x.id], "destroyed while a snapshot can see it", x.n)
	}
	delete(m.owned, x.id)
	m.dead[x.id] = true
	m.hookCalled()
	if m.reenter && m.fuse == 0 {
		m.reenter = false
		if n := m.choose(m.keys); !slices.Contains(m.inFlight, n) {
			m.callOn(n, m.choose(testutil.KeyCalls))
		}
		m.reenter = true
	}
}

func (m *machine[K, V]) set(n, val int) {
	if _, ok := m.model[n]; !ok {
		m.edits++
	}
	m.model[n] = val
}

func (m *machine[K, V]) unset(n int) {
	if _, ok := m.model[n]; !ok {
		return
	}
	delete(m.model, n)
	m.edits++
	for w := range m.watches {
		delete(w.owed, n)
		if w.forgets {
			delete(w.seen, n)
		}
	}
}

func (m *machine[K, V]) startWatch() *watch {
	w := &watch{owed: maps.Clone(m.model), seen: map[int]bool{}}
	m.watches[w] = true
	return w
}

// present checks an entry that the dict has handed out, and returns its number.
func (m *machine[K, V]) present(key K, value V) int {
	k, val := m.thingOf(key), m.kind.thingOf(value)
	want, ok := m.model[k.n]
	m.expect(ok, "an absent key was reported", k.n)
	m.expect(val.n == want, "a stale value was reported", k.n)
	m.expect(val.text == testutil.StringOf(val.n), "a value has the wrong text", k.n)
	if len(m.handedOut) < 5000 {
		m.handedOut = append(m.handedOut, handedOut{val.text, strings.Clone(val.text)}, handedOut{k.text, strings.Clone(k.text)})
	}
	m.expect(!m.dead[k.id] && !m.dead[val.id], "something destroyed was reported", k.n)
	return k.n
}

func (m *machine[K, V]) reported(w *watch, key K, val V) int {
	n := m.present(key, val)
	m.expect(!w.seen[n], "a key was reported twice", n)
	w.seen[n] = true
	delete(w.owed, n)
	return n
}

func (m *machine[K, V]) endWatch(w *watch, complete bool) {
	m.expect(!complete || len(w.owed) == 0, "a walk missed keys", len(w.owed))
	delete(m.watches, w)
}

// check compares everything, without changing the dict.
func (m *machine[K, V]) check() {
	m.expect(m.subject.Len() == len(m.model), "wrong Len", m.subject.Len())
	w, waiting := m.startWatch(), false
	for _, d := range m.dicts {
		if err := engine.Check(d); err != nil {
			m.Fatalf("%v", err)
		}
		var pair storage.Entry[K, V]
		d.Scan(0, math.MaxInt, storage.Pair(&pair), func() { m.reported(w, pair.Key, pair.Val) })
		waiting = waiting || d.Snapshots().Held() || d.Snapshots().HasWork()
	}
	m.endWatch(w, true)
	m.expect(!m.hooked || waiting || len(m.owned) == 2*len(m.model), "things were not destroyed", len(m.owned))
	if m.dict != nil {
		safe := slices.ContainsFunc(m.iterators, func(it *openIterator[K, V]) bool { return it.safe })
		m.expect(testutil.EngineOf(m.dict).Pauses().Any() == (m.pauses > 0 || safe), "a pause was lost or left behind", m.pauses)
	}
}

func (m *machine[K, V]) checkSnapshot(s *openSnapshot[K, V]) {
	m.expect(s.Len() == len(s.model), "wrong Len of a snapshot", s.Len())
	got := map[int]int{}
	for key, value := range s.All() {
		n, val := m.thingOf(key).n, m.kind.thingOf(value)
		_, twice := got[n]
		m.expect(!twice, "a snapshot reported a key twice", n)
		m.expect(val.text == testutil.StringOf(val.n), "a snapshot has the wrong text", n)
		got[n] = val.n
	}
	m.expect(maps.Equal(got, s.model), "a snapshot has changed", len(got))
	for n := m.choose(7); n < m.keys; n += 7 {
		val, found := s.Find(m.keyOf(n))
		want, ok := s.model[n]
		m.expect(found == ok && m.numberOf(val) == want, "wrong Find in a snapshot", n)
	}
}

// finish brings all that is open to its end, and checks that nothing leaks.
func (m *machine[K, V]) finish() {
	m.reenter = false
	for len(m.iterators) > 0 {
		m.advanceIterator(0, m.keys+1)
	}
	for m.scan != nil {
		m.scanOnce(50, func(int) {})
	}
	for len(m.snapshots) > 0 {
		m.releaseSnapshot(0)
	}
	m.settle()
	m.check()
	m.clear()
	for i, h := range m.handedOut {
		m.expect(h.text == h.was, "a text has changed since it was handed out", i)
	}
	m.expect(len(m.owned) == 0, "things were never destroyed", len(m.owned))
	m.expect(m.subject.MemoryUsage() == 0, "Clear kept memory", m.subject.MemoryUsage())
}

// FuzzCalls decodes bytes into the choices of a machine. Build it with the
// dict_tiny tag, so that a few dozen entries cross pages and leaves.
func FuzzCalls(f *testing.F) {
	source := rand.NewChaCha8([32]byte{})
	for i := range 4 * len(subjects) {
		choices := make([]byte, 200)
		_, _ = source.Read(choices)
		f.Add(uint8(i), choices)
	}
	f.Fuzz(func(t *testing.T, subject uint8, choices []byte) {
		defer measure.Alone()()
		defer chance.Replay(uint64(subject))()
		choices = choices[:min(len(choices), 300)]
		choose := func(n int) (choice int) {
			for span := 1; span < n && len(choices) > 0; span <<= 8 {
				choice, choices = choice<<8|int(choices[0]), choices[1:]
			}
			return choice % n
		}
		m := subjects[int(subject)%len(subjects)].make(t, choose)
		for len(choices) > 0 {
			m.call()
			m.check()
		}
		m.finish()
	})
}
