package pack_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unique"

	"github.com/stretchr/testify/assert"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

// assertRefused checks that both packed constructors panic with all the given words.
func assertRefused[K, V any](t *testing.T, words ...string) {
	t.Helper()
	testutil.AssertMisuse(t, func() { dict.NewPacked[K, V]() }, words...)
	testutil.AssertMisuse(t, func() { dict.NewConcurrentPacked[K, V]() }, words...)
}

// assertStored checks that both packed forms accept a pair, and return its value.
func assertStored[K, V any](t *testing.T, key K, val V) {
	t.Helper()
	for _, d := range []testutil.Common[K, V]{dict.NewPacked[K, V](), dict.NewConcurrentPacked[K, V]()} {
		d.Add(key, val)
		assert.True(t, d.Contains(key))
		assert.Equal(t, val, d.Get(key))
	}
}

// An inJSON is a wrapper with binary methods, which is the cure for any type.
type inJSON[T any] struct{ Value T }

func (w inJSON[T]) MarshalBinary() ([]byte, error)     { return json.Marshal(w.Value) }
func (w *inJSON[T]) UnmarshalBinary(data []byte) error { return json.Unmarshal(data, &w.Value) }

func TestAPointerOrMapValueIsRefusedAndCured(t *testing.T) {
	type thing struct{ n int }
	assertRefused[int, *thing](t, "the value", "store what it points to", "Update")
	assertStored(t, 1, thing{n: 1})
	assertRefused[int, map[string]int](t, "put it in a struct", "Update")
	assertStored(t, 1, struct{ m map[string]int }{map[string]int{"a": 1}})
	assertRefused[int, *time.Location](t, "put it in a struct")
	assertRefused[int, struct{ L time.Location }](t, "the value.L", "make it a *time.Location")
	assertStored(t, 1, struct{ L *time.Location }{time.UTC})
}

func TestADictInAValueIsRefusedInOneLine(t *testing.T) {
	type value struct {
		Plain  *dict.Dict[string, int]
		Shared dict.Concurrent[string, int]
		Past   *dict.Snapshot[string, int]
	}
	assertRefused[int, value](t, "the value.Plain", "the value.Shared", "the value.Past", "is a dict", "use a map")
	_, err := dict.New[int, *value]().GobEncode()
	assert.Equal(t, 3, strings.Count(fmt.Sprint(err), "\n"), err)
}

func TestAPartWithoutAFiniteCopyIsRefusedAndCured(t *testing.T) {
	assertRefused[int, struct{ Extra error }](t, "the value.Extra", "is an interface", "MarshalBinary")
	assertStored(t, 1, struct{ Extra inJSON[any] }{inJSON[any]{"text"}})
	assertRefused[int, []func()](t, "the value[0]", "an index", "MarshalBinary")
	assertRefused[int, struct{ Done chan int }](t, "the value.Done", "an index", "MarshalBinary")
	assertRefused[int, unique.Handle[string]](t, "Value method")
	assertStored(t, 1, unique.Make("text").Value())

	type folder struct{ Files []struct{ Parent *folder } }
	assertRefused[int, folder](t, "the value.Files[0].Parent", "contains itself", "by its key", "MarshalBinary")
	assertStored(t, 1, inJSON[folder]{folder{Files: []struct{ Parent *folder }{{&folder{}}}}})
}

// A chain contains itself, and has binary methods of its own.
type chain struct{ next *chain }

func (c chain) MarshalBinary() (data []byte, err error) {
	for link := c.next; link != nil; link = link.next {
		data = append(data, 0)
	}
	return data, nil
}

func (c *chain) UnmarshalBinary(data []byte) error {
	for range data {
		c.next = &chain{c.next}
	}
	return nil
}

func TestARecursiveTypeIsPackedByItsMethods(t *testing.T) {
	assertStored(t, 1, chain{&chain{&chain{}}})
	assertStored(t, 1, []*chain{nil, {}, {&chain{}}})
}

// A namedFailure is what a struct with an embedded time and an error becomes by the cure.
type namedFailure struct {
	at  time.Time
	err error
}

func (f namedFailure) MarshalBinary() ([]byte, error) {
	return fmt.Appendf(nil, "%s %v", f.at.Format(time.RFC3339), f.err), nil
}

func (f *namedFailure) UnmarshalBinary(data []byte) error {
	at, text, _ := strings.Cut(string(data), " ")
	f.err = errors.New(text)
	return f.at.UnmarshalText([]byte(at))
}

func TestInheritedBinaryMethodsAreRefusedAndCured(t *testing.T) {
	type failure struct {
		time.Time
		Err error
	}
	assertRefused[int, failure](t, "the value.Err", "embedded field Time", "give that field a name")
	assertStored(t, 1, namedFailure{time.Unix(1, 0).UTC(), errors.New("no luck")})

	// If the fields can be packed, the inherited methods do no harm.
	type stamped struct {
		time.Time
		inJSON[any]
		N int
	}
	assertStored(t, 1, stamped{time.Unix(1, 0), inJSON[any]{true}, 2})
}

func TestLocksAreRefusedAndCured(t *testing.T) {
	type locked struct {
		Mu   sync.Mutex
		Hits atomic.Int64
		Tags []string
	}
	assertRefused[int, locked](t, "the value.Mu", "the value.Hits", "remove the lock", "a plain number", "Update")
	type cured struct {
		Hits int64
		Tags []string
	}
	assertStored(t, 1, cured{1, []string{"a"}})
}

func TestALockAmongNumbersAloneIsRefusedToo(t *testing.T) {
	type counter struct {
		sync.Mutex
		N int
	}
	assertRefused[int, counter](t, "the value.Mutex", "remove the lock")
	assertRefused[int, struct{ Hits [2]atomic.Int64 }](t, "the value.Hits[0]", "a plain number")
	assertRefused[int, sync.Once](t, "the value, of type sync.Once")
	assertRefused[struct{ N atomic.Int32 }, int](t, "the key.N")
}

func TestBlankAndEmptyFieldsAreAccepted(t *testing.T) {
	type value struct {
		_      [0]func()
		_      int16
		_      string
		Buffer bytes.Buffer
		End    struct{}
	}
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, value]) {
		d.Add(1, value{Buffer: *bytes.NewBufferString("text")})
		got := d.Get(1).Buffer
		assert.Equal(t, "text", got.String())
	})
	type key struct {
		_ [0]*int
		_ int8
		N int32
	}
	assertStored(t, key{}, struct{}{})
}

func TestAKeyThatIsNotEqualToItsCopyIsRefusedAndCured(t *testing.T) {
	const hooks = "set both Hash and Equal"
	assertRefused[time.Time, int](t, "the key", "UnixNano", hooks)
	assertStored(t, time.Unix(1, 0).UnixNano(), 1)
	assertRefused[struct{ P *int }, int](t, "the key.P", "what it points to", hooks)
	assertRefused[[]int, int](t, "as a string", hooks)
	assertRefused[[1][]byte, int](t, "the key[0]", hooks)
	assertRefused[map[int]int, int](t, hooks)
	assertRefused[inJSON[any], int](t, hooks)
	testutil.AssertMisuse(t, func() {
		dict.NewPackedWithType(dict.DictType[time.Time, int]{Hash: testutil.ConstantHash[time.Time]})
	}, hooks)
}

func TestThePanicListsEveryOffendingField(t *testing.T) {
	type key struct{ From, To time.Time }
	type value struct {
		Fine     []time.Time
		Err, Why error
		Hooks    map[string]func()
		Inner    *struct{ Mu sync.Mutex }
	}
	lines := strings.Split(fmt.Sprint(testutil.Recovered(func() { dict.NewPacked[key, value]() })), "\n\t")
	var paths []string
	for _, line := range lines[1:] {
		path, _, _ := strings.Cut(line, ",")
		paths = append(paths, path)
	}
	assert.Equal(t, []string{"the key.From", "the key.To", "the value.Err", "the value.Why", "the value.Hooks[0]", "the value.Inner.Mu"}, paths)
}

func TestALongListOfProblemsIsCutShort(t *testing.T) {
	type value struct{ A, B, C, D, E, F, G, H, I, J, K error }
	message := fmt.Sprint(testutil.Recovered(func() { dict.NewPacked[int, value]() }))
	assert.Equal(t, 9, strings.Count(message, "\n"))
	assert.Contains(t, message, "and 3 more")
}

func TestALargeForeignTypeIsRefusedBrieflyAndCured(t *testing.T) {
	type call struct {
		Request *http.Request
		Server  *http.Server
	}
	assertRefused[int, call](t, "the value.Request.Body", "the value.Server, of type http.Server", "store only what you need")
	message := fmt.Sprint(testutil.Recovered(func() { dict.NewPacked[int, call]() }))
	assert.Equal(t, 2, strings.Count(message, "\n"))
	assertStored(t, 1, struct{ Header http.Header }{http.Header{"Accept": {"*/*"}}})
}
