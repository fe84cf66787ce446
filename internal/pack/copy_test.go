package pack_test

import (
	"bytes"
	"container/list"
	"encoding/json"
	"hash/maphash"
	"io"
	"iter"
	"runtime"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/testutil"
)

// Nothing that a program does to a key or a value that it was given may change a packed dict.

func TestDecodingIntoAValueThatWasReadLeavesTheStoredOneAlone(t *testing.T) {
	type user struct{ Claims json.RawMessage }
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, user]) {
		d.Add(1, user{json.RawMessage(`{"role":"reader"}`)})
		read := d.Get(1)
		require.NoError(t, json.Unmarshal([]byte(`{"Claims":{"x":1}}`), &read))
		assert.JSONEq(t, `{"role":"reader"}`, string(d.Get(1).Claims))
	})
}

// A message has byte slices at every depth.
type message struct {
	head, body []byte
	pair       [2][]byte
	parts      [][]byte
	next       *[]byte
	byName     map[string][]byte
}

func newMessage() message {
	b := func() []byte { return []byte("bytes") }
	return message{b(), b(), [2][]byte{b(), b()}, [][]byte{b(), b()}, pointerTo(b()), map[string][]byte{"a": b()}}
}

func TestEveryCallHandsOutCopies(t *testing.T) {
	type messages = testutil.Common[[]byte, message]
	key := func() []byte { return []byte("key") }
	spoilValue := func(val message, _ bool) {
		require.Equal(t, newMessage(), val)
		testutil.Scribble(&val)
	}
	spoil := func(k []byte, val message) {
		require.Equal(t, key(), k)
		clear(k)
		spoilValue(val, true)
	}
	spoilAll := func(all iter.Seq2[[]byte, message], keys iter.Seq[[]byte], values iter.Seq[message]) {
		for k, val := range all {
			spoil(k, val)
		}
		for k := range keys {
			spoil(k, newMessage())
		}
		for val := range values {
			spoilValue(val, true)
		}
	}
	calls := map[string]func(d messages){
		"Find":      func(d messages) { spoilValue(d.Find(key())) },
		"AddOrFind": func(d messages) { spoilValue(d.AddOrFind(key(), message{})) },
		"loops":     func(d messages) { spoilAll(d.All(), d.Keys(), d.Values()) },
		"Sample":    func(d messages) { spoilAll(d.Sample(1), d.Keys(), d.Values()) },
		"Scan":      func(d messages) { d.Scan(0, 1000, spoil) },
		"Update": func(d messages) {
			d.Update(key(), func(val message, found bool) (message, dict.Op) { spoilValue(val, found); return val, dict.Keep })
		},
		"DeleteFunc": func(d messages) { d.DeleteFunc(func(k []byte, val message) bool { spoil(k, val); return false }) },
		"RandomEntry": func(d messages) {
			k, val, _ := d.RandomEntry()
			spoil(k, val)
		},
		"Snapshot": func(d messages) {
			s := d.Snapshot()
			defer s.Release()
			spoilValue(s.Find(key()))
			spoilAll(s.All(), s.Keys(), s.Values())
		},
		"Unlink under a snapshot": func(d messages) {
			s := d.Snapshot()
			defer s.Release()
			k, val, _ := d.Unlink(key())
			spoil(k, val)
			d.Insert(s.All())
		},
		"the calls of a Dict alone": func(common messages) {
			if d, isDict := common.(*dict.Dict[[]byte, message]); isDict {
				vals, it := make([]message, 1), d.Iterator()
				d.FindMany([][]byte{key()}, vals, nil)
				spoilValue(vals[0], true)
				spoilValue(d.Peek(key()))
				require.True(t, it.Next())
				spoil(it.Key(), it.Value())
			}
		},
	}
	for name, call := range testutil.InOrder(calls) {
		testutil.OnBothPacked(t, func(t *testing.T, d messages) {
			d.Add(key(), newMessage())
			call(d)
			assert.Equal(t, newMessage(), d.Get(key()), name)
		})
	}
}

func TestAppendingToOneByteSliceOfAValueLeavesTheNextAlone(t *testing.T) {
	d := dict.NewPacked[int, message]()
	d.Add(1, newMessage())
	read := d.Get(1)
	_ = append(read.head, "more"...)
	assert.Equal(t, newMessage(), read)
}

func TestUpdateStoresTheCallersOwnKeyIfTheDictCopiesNone(t *testing.T) {
	var destroyed []byte
	d := dict.NewWithType(dict.DictType[[]byte, int]{
		Hash: testutil.ConstantHash[[]byte], Equal: bytes.Equal, KeyDestroy: func(key []byte) { destroyed = key },
	})
	key := []byte("key")
	d.Update(key, func(int, bool) (int, dict.Op) { return 1, dict.Store })
	d.Clear()
	assert.Same(t, &key[0], &destroyed[0])
}

func TestUpdateMayReuseTheBufferOfItsKey(t *testing.T) {
	for _, d := range []testutil.Common[[]byte, string]{
		dict.NewPacked[[]byte, string](), dict.NewConcurrentPacked[[]byte, string](),
		dict.NewWithType(dict.BytesType[string]()), dict.NewConcurrentWithType(dict.BytesType[string]()),
	} {
		for _, val := range []string{"added", "overwritten"} {
			buffer := []byte("key")
			d.Update(buffer, func(string, bool) (string, dict.Op) { clear(buffer); return val, dict.Store })
			assert.Equal(t, val, d.Get([]byte("key")))
		}
	}
}

func TestHooksAreGivenCopiesOfStoredKeys(t *testing.T) {
	seed := maphash.MakeSeed()
	var own []byte // the key that the test itself is passing
	spoil := func(keys ...[]byte) {
		for _, key := range keys {
			if &key[0] != &own[0] {
				clear(key)
			}
		}
	}
	d := dict.NewPackedWithType(dict.DictType[[]byte, int]{
		Hash:  func(key []byte) uint64 { defer spoil(key); return maphash.Bytes(seed, key) },
		Equal: func(a, b []byte) bool { defer spoil(a, b); return bytes.Equal(a, b) },
	})
	for i := range 600 {
		own = []byte(strconv.Itoa(i % 200))
		require.Equal(t, i < 200, d.Replace(own, i%200))
	}
	for key, i := range d.All() {
		require.Equal(t, strconv.Itoa(i), string(key))
	}
}

func TestByteKeysAreCopiedOnlyForThoseWhoAskForThem(t *testing.T) {
	for _, d := range []testutil.Common[[]byte, int]{dict.NewPacked[[]byte, int](), dict.NewConcurrentPackedWithType(dict.BytesType[int]())} {
		key := []byte("key")
		d.Add(key, 1)
		assert.Zero(t, testing.AllocsPerRun(10, func() { d.Find(key); d.Replace(key, 2) }))
	}
	d, sum := dict.NewPacked[[]byte, int](), 0
	d.Add([]byte("key"), 1)
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		for n := range d.Values() {
			sum += n
		}
	}))
}

// An inverted value decodes its bytes in place, and keeps them.
type inverted struct {
	data []byte
	_    func()
}

func invert(data []byte) []byte {
	for i := range data {
		data[i] = ^data[i]
	}
	return data
}

func (v inverted) MarshalBinary() ([]byte, error) { return invert(bytes.Clone(v.data)), nil }

func (v *inverted) UnmarshalBinary(data []byte) error {
	v.data = invert(data)
	return nil
}

func TestUnmarshalBinaryOwnsItsBytes(t *testing.T) {
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, inverted]) {
		d.Add(1, inverted{data: []byte{7}})
		assert.Equal(t, [][]byte{{7}, {7}}, [][]byte{d.Get(1).data, d.Get(1).data})
	})
}

// A wiping value clears its bytes once it has encoded them.
type wiping struct{ secret []byte }

func (w wiping) MarshalBinary() ([]byte, error) {
	defer clear(w.secret)
	return bytes.Clone(w.secret), nil
}

func (w *wiping) UnmarshalBinary(data []byte) error {
	w.secret = data
	return nil
}

func TestASaveGivesMarshalBinaryACopy(t *testing.T) {
	d := dict.NewPacked[int, wiping]()
	d.Add(1, wiping{[]byte("secret")})
	_, err := d.WriteTo(io.Discard)
	require.NoError(t, err)
	assert.Equal(t, "secret", string(d.Get(1).secret))
}

func TestAValueThatWasDroppedIsNotKeptAlive(t *testing.T) {
	d := dict.NewPacked[int, inverted]()
	d.Add(1, inverted{data: make([]byte, 1<<20)})
	before := measure.Heap()
	for range 30 {
		d.Find(1)
	}
	runtime.GC() // Unlike measure.Heap, a single collection leaves what lies in a sync.Pool.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	assert.Less(t, int(stats.HeapAlloc)-before, 1<<20)
	runtime.KeepAlive(d)
}

// A queue points to itself, so a copy of one does not work.
type queue struct{ items list.List }

func newQueue(items ...byte) *queue {
	q := new(queue)
	_ = q.UnmarshalBinary(items) // It cannot fail.
	return q
}

func (q *queue) MarshalBinary() (data []byte, _ error) {
	for e := q.items.Front(); e != nil; e = e.Next() {
		data = append(data, e.Value.(byte))
	}
	return data, nil
}

func (q *queue) UnmarshalBinary(data []byte) error {
	for _, b := range data {
		q.items.PushBack(b)
	}
	return nil
}

// A finalized value sets a finalizer on its receiver, which kills the process unless that is the start
// of an allocation.
type finalized struct {
	n byte
	_ func()
}

func (f *finalized) MarshalBinary() ([]byte, error) { return []byte{f.n}, nil }

func (f *finalized) UnmarshalBinary(data []byte) error {
	f.n = data[0]
	runtime.SetFinalizer(f, func(*finalized) {})
	return nil
}

func TestBehindAPointerTheReceiverIsTheFinalAllocation(t *testing.T) {
	type inbox struct {
		One    *queue
		Many   []queue
		ByName map[string]*queue
		File   *finalized
		Inline finalized
	}
	stored := inbox{newQueue(1, 2), make([]queue, 2000), map[string]*queue{"a": newQueue(1, 2)}, &finalized{n: 3}, finalized{n: 4}}
	require.NoError(t, stored.Many[0].UnmarshalBinary([]byte{1, 2}))
	packed, loaded := dict.NewPacked[int, inbox](), dict.New[int, inbox]()
	packed.Add(1, stored)
	_, err := loaded.ReadFrom(bytes.NewReader(testutil.Save(t, packed)))
	require.NoError(t, err)

	for name, got := range testutil.InOrder(map[string]inbox{"read": packed.Get(1), "read again": packed.Get(1), "loaded": loaded.Get(1)}) {
		for _, q := range []*queue{got.One, &got.Many[0], got.ByName["a"]} {
			q.items.Remove(q.items.Front())
			assert.Equal(t, 1, q.items.Len(), name)
		}
		assert.Equal(t, []byte{3, 4}, []byte{got.File.n, got.Inline.n}, name)
	}
}
