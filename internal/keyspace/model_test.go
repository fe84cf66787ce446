package keyspace_test

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/keyspace"
	"github.com/dict/dict/internal/testutil"
)

// This file holds a cache to a model, which is a map of the entries that it should have. An entry
// leaves the model only when the test removes it, or when OnEvict reports it. Each value that the test removes must
// have been reported too. The clock is a fake one.

func TestMain(m *testing.M) { testutil.Main(m) }

type value struct {
	Serial uint32
	Text   string
}

// A stored value is a value as the cache has it, with half of its text in a byte slice.
type stored struct {
	Serial uint32
	Head   string
	Rest   []byte
}

func (v value) stored() stored {
	return stored{v.Serial, v.Text[:len(v.Text)/2], []byte(v.Text[len(v.Text)/2:])}
}

// take returns the value, and then writes over it. That must not reach the cache.
func (s stored) take() value {
	defer clear(s.Rest)
	return value{s.Serial, s.Head + string(s.Rest)}
}

func take(s stored, found bool) (value, bool) { return s.take(), found }

type entry struct {
	value    value
	deadline time.Time // zero for none
}

// packedSize returns the packed bytes of an entry, give or take those of long prefixes.
func packedSize(key string, v value) int { return 1 + len(key) + 4 + 2 + len(v.Text) }

// A scenario is one way to set up a cache, with the keys and the values to store in it.
type scenario struct {
	name             string
	maxBytes, maxLen int
	setLater         bool // The limits come from SetLimits, so the cache has many shards.
	ttl, stale       time.Duration
	hasOnDelete      bool
	sipHash          bool
	keys, maxText    int
}

var scenarios = []scenario{
	{name: "no limit", keys: 300, maxText: 200},
	{name: "one entry", maxLen: 1, keys: 4, maxText: 50},
	{name: "few entries", maxLen: 7, keys: 30, maxText: 50, ttl: time.Second},
	{name: "few entries in many shards", maxLen: 20, setLater: true, keys: 100, maxText: 50},
	{name: "many entries", maxLen: 200, keys: 600, maxText: 30, sipHash: true},
	{name: "small values", maxBytes: 64 << 10, keys: 1500, maxText: 250},
	{name: "large values", maxBytes: 64 << 10, keys: 60, maxText: 5000, ttl: time.Minute},
	{name: "near the promised share", maxBytes: 64 << 10, keys: 130, maxText: 600},
	{name: "bytes in many shards", maxBytes: 1 << 20, setLater: true, keys: 500, maxText: 12000},
	{name: "both limits", maxBytes: 100 << 10, maxLen: 150, keys: 500, maxText: 1500},
	{name: "stale entries", keys: 40, maxText: 100, ttl: 200 * time.Millisecond, stale: 3 * time.Second},
	{name: "stale entries and OnDelete", maxBytes: 64 << 10, maxLen: 40, keys: 90, maxText: 3000, ttl: 100 * time.Millisecond, stale: time.Minute, hasOnDelete: true},
	{name: "OnDelete in many shards", maxLen: 50, setLater: true, keys: 200, maxText: 50, hasOnDelete: true},
}

// A source says where the blocks of a cache come from. Each is poisoned when it is freed.
type source uint8

const (
	fromHeap source = iota
	fromSystem
	fromBoth
	sources
)

var errRefused = errors.New("out of memory")

func spaceOf[K, V any](c *cache.Cache[K, V]) *keyspace.Keyspace {
	return *(**keyspace.Keyspace)(unsafe.Pointer(c)) // That is the only field which has a size.
}

type model struct {
	scenario
	source source
	t      *testing.T
	choose func(n int) int
	cache  *cache.Cache[string, stored]
	space  *keyspace.Keyspace
	now    time.Time

	entries map[string]entry
	stats   cache.Stats
	serial  uint32
	textLen int  // the present upper bound on the strings, which shifts now and then
	lowered bool // The cache is over a limit that SetLimits has lowered.

	refusal *error // what the system says to a request for memory
	saves   int    // how many are under way
	reused  stored // for GetInto

	records map[unsafe.Pointer]bool // the live ones after the last call
	file    savedFile               // the last one that was saved
	paused  map[string]time.Time    // until when each key is not reloaded
	watches []*watch                // one for each load and ReadFrom that is under way

	// These describe the call that is under way.
	added      int
	isBulk     bool // It stands for many calls, so the bounds on one do not apply.
	isBatch    bool // It may have evicted for one key, and then removed another.
	departures []departure
}

// deleted stands for the cause in a call of OnDelete.
const deleted cache.Cause = 0

type departure struct {
	key   string
	value value
	cause cache.Cause
}

func newModel(t *testing.T, s scenario, from source, choose func(int) int) *model {
	m := &model{scenario: s, source: from, t: t, choose: choose, now: time.Unix(1e9, 0), entries: map[string]entry{}, textLen: s.maxText, refusal: new(error)}
	m.paused = map[string]time.Time{}
	options := cache.Options[string, stored]{
		TTL: s.ttl, Stale: s.stale, SipHash: s.sipHash,
		Now: func() time.Time { return m.now },
		OnEvict: func(key string, v stored, cause cache.Cause) {
			m.departures = append(m.departures, departure{key, v.take(), cause})
		},
	}
	if s.hasOnDelete {
		options.OnDelete = func(key string, v stored) { options.OnEvict(key, v, deleted) }
	}
	if !s.setLater {
		options.MaxBytes, options.MaxLen = s.maxBytes, s.maxLen
	}
	m.cache = cache.New(options)
	m.cache.SetLimits(s.maxBytes, s.maxLen)
	m.space = spaceOf(m.cache)
	useSource(m.space, from, m.refusal)
	m.space.SetLargeShardLen(8)
	return m
}

// useSource must not be given a pointer into the model, or the cache could never be collected.
func useSource(space *keyspace.Keyspace, from source, refusal *error) {
	gets := 0
	space.Pool().SetTestMode(&blocks.TestMode{
		ShouldMap: func() bool {
			gets++
			return from == fromSystem || from == fromBoth && gets%7 < 4
		},
		Refusal: func() error { return *refusal },
	})
}

// key returns a key. Low numbers come more often.
func (m *model) key() string { return "k" + strconv.Itoa(m.choose(1+m.choose(m.keys))) }

var letters = strings.Repeat("abcdefghijklmnopqrstuvwxyz", 1<<14)

func (m *model) value() value {
	m.serial++
	n := m.choose(m.textLen + 1)
	if m.maxBytes > 0 && m.choose(200) == 199 {
		n = m.maxBytes/8*(1+m.choose(3)) - 100 // The longest of these is too large.
	}
	return value{m.serial, letters[m.serial%26:][:n]}
}

func (m *model) someTTL() time.Duration {
	return []time.Duration{cache.Forever, time.Hour, time.Duration(1+m.choose(3000)) * time.Millisecond, 50 * time.Millisecond}[m.choose(4)]
}

func (m *model) deadlineAfter(ttl time.Duration) time.Time {
	if ttl == 0 || ttl == cache.Forever {
		return time.Time{}
	}
	return m.now.Add(ttl)
}

func (m *model) hasExpired(e entry) bool { return !e.deadline.IsZero() && !m.now.Before(e.deadline) }

// isGone reports whether an entry has expired, and is no longer stale either.
func (m *model) isGone(e entry) bool {
	return !e.deadline.IsZero() && !m.now.Before(e.deadline.Add(m.stale))
}

// allKept returns the live and the stale values.
func (m *model) allKept() map[string]value {
	all := map[string]value{}
	for key, e := range m.entries {
		if !m.isGone(e) {
			all[key] = e.value
		}
	}
	return all
}

// live returns the entry for a key, if it has one that has not expired.
func (m *model) live(key string) (entry, bool) {
	if e, found := m.entries[key]; found && !m.hasExpired(e) {
		return e, true
	}
	return entry{}, false
}

func (m *model) allLive() map[string]value {
	all := map[string]value{}
	for key, e := range m.entries {
		if !m.hasExpired(e) {
			all[key] = e.value
		}
	}
	return all
}

// noteRemoval follows a call that has deleted or overwritten a key. The cache must have reported its entry, if
// that had expired or there is an OnDelete.
func (m *model) noteRemoval(key string) {
	for _, w := range m.watches {
		w.keys[key] = true
	}
	switch old, found := m.entries[key]; {
	case found && m.hasExpired(old):
		m.takeDeparture(departure{key, old.value, cache.Expired})
		m.stats.Expirations++
	case found && m.hasOnDelete:
		m.takeDeparture(departure{key, old.value, deleted})
	}
	delete(m.entries, key)
}

func (m *model) takeDeparture(d departure) {
	i := slices.Index(m.departures, d)
	require.GreaterOrEqual(m.t, i, 0, "key %s has left unreported", d.key)
	m.departures = slices.Delete(m.departures, i, i+1)
}

func (m *model) isTooLarge(key string, v value) bool {
	return m.maxBytes > 0 && packedSize(key, v) > m.maxBytes/4
}

// noteStore follows a call that has tried to store an entry.
func (m *model) noteStore(key string, e entry, err error) {
	m.noteRemoval(key)
	if errors.Is(err, cache.ErrTooLarge) {
		m.stats.Rejections++
	}
	if m.isTooLarge(key, e.value) {
		require.ErrorIs(m.t, err, cache.ErrTooLarge)
		return
	}
	if *m.refusal != nil && errors.Is(err, errRefused) {
		return
	}
	if err != nil {
		require.Greater(m.t, packedSize(key, e.value)+4, m.maxBytes/4, err)
		return
	}
	m.entries[key] = e
	m.added = packedSize(key, e.value)
	got, found := take(m.cache.Peek(key))
	require.True(m.t, found && got == e.value, "a stored value cannot be read")
}

func (m *model) expectRead(key string, got value, found, counts bool) {
	want, present := m.live(key)
	if found != present || got != want.value {
		m.t.Fatalf("key %s: found %v with serial %d, and wanted %v with %d", key, found, got.Serial, present, want.value.Serial)
	}
	if counts && found {
		m.stats.Hits++
	} else if counts {
		m.stats.Misses++
	}
}

// A step is one kind of call, with its share of all calls.
type step struct {
	weight int
	run    func(m *model, key string)
}

var keySteps = []step{
	{300, func(m *model, key string) {
		v := m.value()
		m.noteStore(key, entry{v, m.deadlineAfter(m.ttl)}, m.cache.Set(key, v.stored()))
	}},
	{150, func(m *model, key string) {
		v, ttl := m.value(), m.someTTL()
		m.noteStore(key, entry{v, m.deadlineAfter(ttl)}, m.cache.SetFor(key, v.stored(), ttl))
	}},
	{200, func(m *model, key string) {
		got, found := take(m.cache.Get(key))
		m.expectRead(key, got, found, true)
	}},
	{20, (*model).getInto},
	{10, (*model).getWithTTL},
	{20, (*model).peekAndTTL},
	{40, (*model).touch},
	{30, (*model).add},
	{60, (*model).update},
	{40, (*model).delete},
}

var steps = slices.Concat(keySteps, []step{
	{40, func(m *model, _ string) { m.now = m.now.Add(time.Duration(m.choose(60)) * time.Millisecond) }},
	{2, func(m *model, _ string) {
		// How long a key is paused depends on more than the present time, if the clock can go back.
		if seconds := m.choose(7200) - 1000; seconds > 0 || m.stale == 0 {
			m.now = m.now.Add(time.Duration(seconds) * time.Second)
		}
	}},
	{3, func(m *model, _ string) { m.textLen = []int{0, m.maxText / 10, m.maxText, m.maxText}[m.choose(4)] }},
	{10, func(m *model, _ string) { m.space.MaintainOnce(m.choose(32)) }},
	{2, (*model).maintainToTheEnd},
	{2, (*model).iterate},
	{2, (*model).iterateWhileBusy},
	{3, (*model).runOutOfMemory},
	{1, (*model).dropAnother},
	{60, (*model).load},
	{2, (*model).save},
	{3, (*model).readFrom},
	{1, (*model).rare},
})

func (m *model) getInto(key string) {
	var got value
	found := m.cache.GetInto(key, &m.reused)
	if found {
		got = m.reused.take()
	}
	m.expectRead(key, got, found, true)
}

func (m *model) peekAndTTL(key string) {
	got, found := take(m.cache.Peek(key))
	m.expectRead(key, got, found, false)

	left, hasTTL := m.cache.TTL(key)
	require.Equal(m.t, found, hasTTL)
	require.Equal(m.t, m.timeLeft(key), left)
}

func (m *model) timeLeft(key string) time.Duration {
	switch e, found := m.live(key); {
	case !found:
		return 0
	case e.deadline.IsZero():
		return cache.Forever
	default:
		return e.deadline.Sub(m.now)
	}
}

func (m *model) getWithTTL(key string) {
	got, left, found := m.cache.GetWithTTL(key)
	m.expectRead(key, got.take(), found, true)
	require.Equal(m.t, m.timeLeft(key), left)
}

func (m *model) touch(key string) {
	ttl := m.someTTL()
	if m.choose(10) == 9 {
		ttl = -time.Second
	}
	got, found := take(m.cache.Touch(key, ttl))
	m.expectRead(key, got, found, true)
	if ttl < 0 {
		m.noteRemoval(key)
	} else if found {
		m.entries[key] = entry{got, m.deadlineAfter(ttl)}
		m.added = packedSize(key, got)
	}
}

func (m *model) add(key string) {
	v, ttl := m.value(), m.ttl
	_, present := m.live(key)
	var added bool
	var err error
	if m.choose(2) == 0 {
		added, err = m.cache.Add(key, v.stored())
	} else {
		ttl = m.someTTL()
		added, err = m.cache.AddFor(key, v.stored(), ttl)
	}
	require.Equal(m.t, !present && err == nil, added)
	if present {
		require.NoError(m.t, err)
	} else {
		m.noteStore(key, entry{v, m.deadlineAfter(ttl)}, err)
	}
}

func (m *model) update(key string) {
	e, present := m.live(key)
	if !present {
		e.deadline = m.deadlineAfter(m.ttl)
	}
	e.value.Serial += 1 << 24
	if m.choose(3) == 0 {
		e.value = m.value()
	}
	op := []dict.Op{dict.Store, dict.Store, dict.Keep, dict.Remove}[m.choose(4)]
	fn := func(old stored, found bool) (stored, dict.Op) {
		m.expectRead(key, old.take(), found, false)
		return e.value.stored(), op
	}

	var err error
	if m.choose(2) == 0 {
		err = m.cache.Update(key, fn)
	} else {
		ttl := []time.Duration{m.timeLeft(key), m.someTTL(), -1}[m.choose(7)/3]
		e.deadline = m.deadlineAfter(ttl)
		err = m.cache.UpdateFor(key, func(old stored, left time.Duration, found bool) (stored, time.Duration, dict.Op) {
			require.Equal(m.t, m.timeLeft(key), left)
			val, op := fn(old, found)
			return val, ttl, op
		})
		if op == dict.Store && ttl <= 0 {
			op = dict.Remove
		}
	}
	if op == dict.Store {
		m.noteStore(key, e, err)
		return
	}
	require.NoError(m.t, err)
	if op == dict.Remove {
		m.noteRemoval(key)
	}
}

func (m *model) delete(key string) {
	if _, present := m.live(key); m.choose(4) == 3 {
		require.NoError(m.t, m.cache.SetFor(key, stored{}, 0))
	} else {
		require.Equal(m.t, present, m.cache.Delete(key))
	}
	m.noteRemoval(key)
}

// maintainToTheEnd checks that maintenance comes to an end, and then has left nothing to do.
func (m *model) maintainToTheEnd(string) {
	m.isBulk = true
	for turn := 0; m.space.MaintainOnce(turn); turn++ {
		require.Less(m.t, turn, 10_000)
	}
	m.check()
	require.False(m.t, m.lowered, "the cache is still over a limit")
	require.Len(m.t, m.allKept(), len(m.entries), "expired entries are left")
}

func (m *model) iterate(string) {
	want, all, scanned, n := m.allLive(), map[string]value{}, map[string]value{}, 0
	for key, v := range m.cache.All() {
		all[key] = v.take()
	}
	for cursor, more := uint64(0), true; more; more = cursor != 0 {
		cursor = m.cache.Scan(cursor, 1+m.choose(40), func(key string, v stored) {
			scanned[key] = v.take()
			n++
		})
	}
	require.True(m.t, maps.Equal(want, all) && maps.Equal(want, scanned) && n == len(want))
	require.Equal(m.t, slices.Sorted(maps.Keys(want)), slices.Sorted(m.cache.Keys()))
}

// iterateWhileBusy changes the cache in the body of a loop. Entries that were left alone must come once.
func (m *model) iterateWhileBusy(string) {
	before, seen, w := m.allLive(), map[string]bool{}, m.beginWatch()
	for key, s := range m.cache.All() {
		m.expectRead(key, s.take(), true, false)
		require.False(m.t, seen[key], "key %s has come twice", key)
		seen[key] = true
		if m.choose(1+len(before)/10) == 0 {
			m.meddle(key)
		}
	}
	m.endWatch()
	for key := range m.allLive() {
		_, wasLive := before[key]
		require.True(m.t, seen[key] || !wasLive || w.has(key), "key %s has not come", key)
	}
}

// runOutOfMemory makes calls while the system refuses to map any block.
func (m *model) runOutOfMemory(string) {
	*m.refusal = errRefused
	for range 30 {
		keySteps[m.choose(len(keySteps))].run(m, m.key())
		m.check()
	}
	*m.refusal = nil
}

// dropAnother leaves a second cache to the collector, which also makes the pool of the first trim itself.
func (m *model) dropAnother(key string) {
	other := cache.New(cache.Options[string, stored]{})
	useSource(spaceOf(other), m.source, new(error))
	require.NoError(m.t, other.Set(key, m.value().stored()))
	runtime.GC()
}

// A busyWriter makes calls on the cache while that is being saved.
type busyWriter struct {
	bytes.Buffer
	meanwhile func()
}

func (w *busyWriter) Write(p []byte) (int, error) {
	w.meanwhile()
	return w.Buffer.Write(p)
}

// save checks that a file shows the entries and the deadlines of one moment.
func (m *model) save(string) {
	want, then := maps.Clone(m.entries), m.now
	maps.DeleteFunc(want, func(_ string, e entry) bool { return m.hasExpired(e) })
	w := busyWriter{meanwhile: func() {
		for range 10 {
			keySteps[m.choose(len(keySteps))].run(m, m.key())
			m.check()
		}
		switch choice := m.choose(10); {
		case choice == 9:
			m.clear()
		case choice == 8 && m.saves < 3:
			m.save("")
		}
		m.check()
	}}
	m.saves++
	_, err := m.cache.WriteTo(&w)
	m.saves--
	require.NoError(m.t, err)
	m.file = savedFile{w.Bytes(), want, then}

	loaded := cache.New(cache.Options[string, stored]{TTL: time.Nanosecond, Now: func() time.Time { return then }})
	_, err = loaded.ReadFrom(&w.Buffer)
	require.NoError(m.t, err)
	got := map[string]entry{}
	for key, s := range loaded.All() {
		v := s.take()
		got[key] = entry{value: v}
		if left, _ := loaded.TTL(key); left != cache.Forever {
			got[key] = entry{v, then.Add(left)}
		}
	}
	require.True(m.t, maps.Equal(want, got))
}

// rare makes one of the calls that change much of the cache.
func (m *model) rare(string) {
	switch m.choose(5) {
	case 0:
		m.clear()
	case 1:
		m.deleteFunc()
	case 2:
		m.deleteKeys()
	default:
		if m.maxBytes > 0 {
			m.maxBytes = 64<<10*m.space.Shards() + m.choose(3)<<15
		}
		if m.maxLen > 0 {
			m.maxLen = 1 + m.choose(m.keys/2)
		}
		m.cache.SetLimits(m.maxBytes, m.maxLen)
		m.lowered = true
	}
}

func (m *model) clear() {
	m.cache.Clear()
	for key, e := range m.entries {
		if m.hasOnDelete {
			m.takeDeparture(departure{key, e.value, deleted})
		}
	}
	clear(m.entries)
	m.noteRemovalOfAny()
}

// deleteFunc overwrites some entries while they are being tested. Their new values must be tested too.
func (m *model) deleteFunc() {
	m.noteRemovalOfAny()
	modulus, doomed := uint32(2+m.choose(8)), 0
	isDoomed := func(v value) bool { return v.Serial%modulus != 0 }
	noteLast := func() {}
	count := m.cache.DeleteFunc(func(key string, s stored) bool {
		noteLast()
		noteLast = func() {}
		v := s.take()
		require.True(m.t, m.entries[key].value == v && !m.isGone(m.entries[key]), "key %s has been tested with another value", key)
		if isDoomed(v) && m.choose(8) == 7 {
			m.isBulk = true
			e := entry{m.value(), m.deadlineAfter(m.ttl)}
			m.noteStore(key, e, m.cache.Set(key, e.value.stored()))
			m.check()
		} else if isDoomed(v) {
			noteLast = func() { m.noteRemoval(key) }
			doomed++
		}
		return isDoomed(v)
	})
	noteLast()
	m.isBulk = true
	require.Equal(m.t, doomed, count)
	for key, v := range m.allKept() {
		require.False(m.t, isDoomed(v), "key %s has stayed", key)
	}
}

// deleteKeys removes the keys that end in some digits.
func (m *model) deleteKeys() {
	below := byte('0' + m.choose(10))
	matches := func(key string) bool { return key[len(key)-1] < below }
	count := m.cache.DeleteKeys(matches)
	m.noteRemovalOfKeys(matches)
	for key := range m.allKept() {
		if matches(key) {
			m.noteRemoval(key)
			count--
		}
	}
	m.isBulk = true
	require.Zero(m.t, count)
}

// call makes one call, and checks the cache afterwards.
func (m *model) call() {
	total := 0
	for _, s := range steps {
		total += s.weight
	}
	choice := m.choose(total)
	for _, s := range steps {
		choice -= s.weight
		if choice < 0 {
			s.run(m, m.key())
			break
		}
	}
	m.check()
}

func (m *model) check() {
	m.checkDepartures()
	if m.cache.Len() != len(m.entries) || m.cache.Stats() != m.stats {
		m.t.Fatalf("Len %d and %+v should be %d and %+v", m.cache.Len(), m.cache.Stats(), len(m.entries), m.stats)
	}

	isOver := m.maxLen > 0 && m.cache.Len() > m.maxLen || m.maxBytes > 0 && m.cache.MemoryUsage() > m.maxBytes
	if isOver && !m.lowered {
		m.t.Fatalf("%d entries take %d bytes, with limits of %d and %d", m.cache.Len(), m.cache.MemoryUsage(), m.maxLen, m.maxBytes)
	}
	m.lowered = isOver

	// A record that was not there before has been stored or moved.
	records, err := m.space.Check()
	require.NoError(m.t, err)
	if m.saves == 0 {
		require.NoError(m.t, m.space.CheckBlocks())
	}
	moved := 0
	for record := range records {
		if !m.records[record] {
			moved++
		}
	}
	if moved > 1024+3*128+m.added/4 && !m.isBulk {
		m.t.Fatalf("a call that added %d bytes has moved %d records", m.added, moved)
	}
	m.records, m.added, m.isBulk, m.isBatch = records, 0, false, false
}

// checkDepartures takes the entries that OnEvict was given out of the model. Each must have been
// there, and must have had to go.
func (m *model) checkDepartures() {
	if len(m.departures) == 0 {
		return
	}
	charged := 0
	for key, e := range m.entries {
		if !m.isGone(e) {
			charged += packedSize(key, e.value) + 40
		}
	}
	promisedPercent := 60
	if blocks.BlockBytes < 1<<10 {
		promisedPercent = 45 // The note on each tiny block takes a fifth as much as the block itself.
	}
	mayBeFull := m.maxBytes > 0 && (charged*100 >= m.maxBytes*promisedPercent || m.lowered)

	evicted, last := 0, 0
	for _, d := range m.departures {
		e, found := m.entries[d.key]
		require.True(m.t, found && e.value == d.value, "OnEvict was given an entry that was not there")
		require.NotEqual(m.t, deleted, d.cause, "OnDelete was given an entry that the test has not removed")
		require.Equal(m.t, m.hasExpired(e), d.cause == cache.Expired)
		if d.cause == cache.Expired {
			m.stats.Expirations++
		} else {
			m.stats.Evictions++
		}
		if !m.isGone(e) {
			evicted += last
			last = packedSize(d.key, d.value)
			if !mayBeFull && !m.isBatch && (m.maxLen == 0 || len(m.entries) <= m.maxLen) {
				m.t.Fatalf("an entry was evicted, though %d were charged only %d of %d bytes", len(m.entries), charged, m.maxBytes)
			}
		}
		delete(m.entries, d.key)
	}
	if evicted > 2*m.added+64<<10 && !m.isBulk {
		m.t.Fatalf("a call that added %d bytes has evicted %d", m.added, evicted)
	}
	m.departures = nil
}

func TestCacheAgreesWithItsModel(t *testing.T) {
	for i, s := range scenarios {
		t.Run(s.name+", on the heap", func(t *testing.T) { runModel(t, s, fromHeap) })
		t.Run(s.name+", mapped", func(t *testing.T) { runModel(t, s, fromSystem+source(i%2)) })
	}
}

func runModel(t *testing.T, s scenario, from source) {
	seed := chance.Uint64()
	t.Log("seed", seed)
	m := newModel(t, s, from, rand.New(rand.NewPCG(seed, 0)).IntN)
	calls := 5000
	if testing.Short() {
		calls = 1250
	}
	// A cache of one entry may take longer until that first expires, and one that is cleared until it is full.
	shouldEvict := s.maxBytes+s.maxLen > 0 && s.name != "near the promised share" && !testing.Short()
	for i := 0; i < calls || m.stats.Expirations == 0 || shouldEvict && m.stats.Evictions == 0; i++ {
		require.Less(t, i, 40*calls, "%+v", m.stats)
		m.call()
	}
}

func FuzzCalls(f *testing.F) {
	random := rand.NewChaCha8([32]byte{})
	for i := range len(scenarios) * int(sources) {
		choices := make([]byte, 1500)
		_, _ = random.Read(choices)
		f.Add(uint8(i), choices)
	}
	f.Fuzz(func(t *testing.T, which uint8, choices []byte) {
		defer chance.Replay(uint64(which))()
		choices = choices[:min(len(choices), 4000)]
		m := newModel(t, scenarios[int(which)%len(scenarios)], source(int(which)/len(scenarios))%sources, func(n int) (choice int) {
			for span := 1; span < n && len(choices) > 0; span <<= 8 {
				choice, choices = choice<<8|int(choices[0]), choices[1:]
			}
			return choice % n
		})
		for len(choices) > 0 {
			m.call()
		}
		m.iterate("")
		m.maintainToTheEnd("")
	})
}
