package cache_test

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

// A tree contains itself, so only a codec can store it.
type tree struct {
	Name string
	Kids []*tree
}

// treeOptions have a codec that fails for the same names as the binary methods of a token do.
func treeOptions() cache.Options[int, *tree] {
	return cache.Options[int, *tree]{
		Marshal: func(dst []byte, val *tree) ([]byte, error) {
			if val.Name == "fails" {
				return nil, errBadToken
			}
			data, err := json.Marshal(val)
			return append(dst, data...), err
		},
		Unmarshal: func(data []byte) (val *tree, err error) {
			defer clear(data)
			if err = json.Unmarshal(data, &val); err == nil && val.Name == "rejected" {
				err = errBadToken
			}
			return val, err
		},
	}
}

func treeNamed(name string) *tree { return &tree{name, []*tree{{Name: "kid"}}} }

// A tagged value has a field that is decoded before its binary method can fail.
type tagged struct {
	Bytes []byte
	Token token
}

func taggedNamed(name string) tagged { return tagged{[]byte(name), newToken(name)} }

// reads returns each call that hands out the value for key 0.
func reads[V any](t *testing.T, c *cache.Cache[int, V]) map[string]func() (V, bool) {
	return map[string]func() (V, bool){
		"Get":     func() (V, bool) { return c.Get(0) },
		"Peek":    func() (V, bool) { return c.Peek(0) },
		"Touch":   func() (V, bool) { return c.Touch(0, time.Hour) },
		"GetInto": func() (val V, found bool) { found = c.GetInto(0, &val); return val, found },
		"GetWithTTL": func() (V, bool) {
			val, _, found := c.GetWithTTL(0)
			return val, found
		},
		"GetOrLoad": func() (V, bool) {
			val, err := c.GetOrLoad(t.Context(), 0, func(context.Context, int) (none V, _ error) { return none, errDown })
			return val, err == nil
		},
		"Update": func() (val V, found bool) {
			require.NoError(t, c.Update(0, func(old V, isThere bool) (V, dict.Op) {
				val, found = old, isThere
				return old, dict.Keep
			}))
			return val, found
		},
		"All": func() (V, bool) {
			val, found := maps.Collect(c.All())[0]
			return val, found
		},
		"Scan": func() (val V, found bool) {
			c.Scan(0, 1000, func(_ int, v V) { val, found = v, true })
			return val, found
		},
		"DeleteFunc": func() (val V, found bool) {
			c.DeleteFunc(func(_ int, v V) bool { val, found = v, true; return false })
			return val, found
		},
	}
}

func TestACodecStoresAnyType(t *testing.T) {
	var left []*tree
	o := treeOptions()
	o.MaxLen, o.OnEvict = 1, func(_ int, val *tree, _ cache.Cause) { left = append(left, val) }
	c := cache.New(o)
	require.NoError(t, c.Set(0, treeNamed("root")))
	for name, read := range testutil.InOrder(reads(t, c)) {
		got, _ := read()
		require.Equal(t, treeNamed("root"), got, name)
		got.Kids[0].Name = "changed"
	}

	restarted := cache.New(treeOptions())
	file := testutil.Save(t, c)
	_, err := restarted.ReadFrom(bytes.NewReader(file))
	require.NoError(t, err)
	assert.Equal(t, treeNamed("root"), valueOf(restarted, 0))

	// The file holds a binary value, which any type with binary methods can load.
	tokens := dict.New[int, token]()
	_, err = tokens.ReadFrom(bytes.NewReader(file))
	require.NoError(t, err)
	assert.Contains(t, tokens.Get(0).text, `{"Name":"root"`)

	require.NoError(t, c.Set(1, treeNamed("other")))
	assert.Equal(t, []*tree{treeNamed("root")}, left)
}

func TestACodecRunsWithNoLockHeld(t *testing.T) {
	var c *textCache
	lock := func() { require.NoError(t, c.Update(0, func(string, bool) (string, dict.Op) { return "", dict.Keep })) }
	isNested := false
	lockOnce := func() {
		if !isNested {
			isNested = true
			lock()
			isNested = false
		}
	}
	c = cache.New(options{
		Marshal:   func(dst []byte, val string) ([]byte, error) { lockOnce(); return append(dst, val...), nil },
		Unmarshal: func(data []byte) (string, error) { lockOnce(); return string(data), nil },
	})
	_, err := c.GetOrLoad(t.Context(), 0, loadOf("loaded"))
	require.NoError(t, err)
	fill(t, c, 0, 1, "set")
	for name, read := range testutil.InOrder(reads(t, c)) {
		if name != "Update" {
			val, _ := read()
			assert.Equal(t, "set", val, name)
		}
	}
}

func TestMarshalMayReturnBytesOfItsOwn(t *testing.T) {
	c := cache.New(cache.Options[int, []byte]{
		Marshal: func(dst, val []byte) ([]byte, error) {
			if len(val) == 3 {
				return val, nil
			}
			return append(dst, val...), nil
		},
		Unmarshal: func(data []byte) ([]byte, error) { return data, nil },
	})
	own := []byte("own")
	for key, val := range [][]byte{own, []byte("xx"), nil} {
		require.NoError(t, c.Set(key, val))
	}
	assert.Equal(t, []string{"own", "own", "xx", ""}, []string{string(own), string(valueOf(c, 0)), string(valueOf(c, 1)), string(valueOf(c, 2))})
}

func TestAValueThatCannotBeEncodedIsRejected(t *testing.T) {
	testRejection(t, treeOptions(), treeNamed("good"), treeNamed("fails"), errBadToken.Error())
	testRejection(t, cache.Options[int, tagged]{}, taggedNamed("good"), taggedNamed("fails"), errBadToken.Error())
	testRejection[any](t, cache.Options[int, any]{}, "good", []any{errDown}, "the value[0]: it holds a *errors.errorString")

	assert.ErrorIs(t, cache.New(treeOptions()).Set(0, treeNamed("fails")), errBadToken)
	assert.ErrorIs(t, cache.New(cache.Options[int, tagged]{}).Set(0, taggedNamed("fails")), errBadToken)
}

func testRejection[V any](t *testing.T, o cache.Options[int, V], good, bad V, cause string) {
	c := cache.New(o)
	for _, store := range []func() error{
		func() error { return c.Set(0, bad) },
		func() error { return c.Update(0, func(V, bool) (V, dict.Op) { return bad, dict.Store }) },
		func() error { c.Delete(0); _, err := c.Add(0, bad); return err },
	} {
		require.NoError(t, c.Set(0, good))
		assert.Regexp(t, "^cache: .*"+regexp.QuoteMeta(cause), store())
		assert.Zero(t, c.Len())
	}

	// A waiter cannot get a copy of the value, so it loads its own.
	waiter := make(chan V)
	got, err := c.GetOrLoad(t.Context(), 0, func(context.Context, int) (V, error) {
		ctx := &watchedContext{Context: t.Context(), waiting: make(chan struct{})}
		go func() {
			val, _ := c.GetOrLoad(ctx, 0, func(context.Context, int) (V, error) { return good, nil })
			waiter <- val
		}()
		<-ctx.waiting
		return bad, nil
	})
	require.NoError(t, err)
	assert.Equal(t, []V{bad, good}, []V{got, <-waiter})
	assert.Equal(t, cache.Stats{Misses: 2, Loads: 2, Rejections: 4}, countsOf(c))
}

func TestAnEntryThatCannotBeDecodedIsAMissAndGoes(t *testing.T) {
	testDecodeError(t, treeOptions(), treeNamed)
	testDecodeError(t, cache.Options[int, tagged]{}, taggedNamed)

	c := cache.New(cache.Options[int, tagged]{})
	require.NoError(t, c.Set(0, taggedNamed("rejected")))
	testutil.Save(t, c)
	assert.Equal(t, []any{0, uint64(1)}, []any{c.Len(), c.Stats().DecodeErrors})
}

func testDecodeError[V any](t *testing.T, o cache.Options[int, V], named func(string) V) {
	o.OnDelete = func(_ int, val V) { assert.Fail(t, "OnDelete was called", "%v", val) }
	c, errs := cache.New(o), uint64(0)
	for name, read := range testutil.InOrder(reads(t, c)) {
		require.NoError(t, c.Set(0, named("rejected")))
		got, found := read()
		errs++
		assert.Zero(t, got, name)
		assert.Equal(t, []any{false, 0, errs}, []any{found, c.Len(), c.Stats().DecodeErrors}, name)
	}
	assert.Zero(t, c.Stats().Hits)

	require.NoError(t, c.Set(0, named("rejected")))
	val := named("my own value")
	assert.False(t, c.GetInto(0, &val))
	assert.Equal(t, named("my own value"), val)

	require.NoError(t, c.Set(0, named("rejected")))
	c.Delete(0)
	assert.Equal(t, errs+2, c.Stats().DecodeErrors)
}

func TestAFailedDecodeSparesANewerValue(t *testing.T) {
	var c *textCache
	c = cache.New(options{
		Marshal: func(dst []byte, val string) ([]byte, error) { return append(dst, val...), nil },
		Unmarshal: func(data []byte) (string, error) {
			if string(data) == "old" {
				fill(t, c, 0, 1, "new")
				return "", errDown
			}
			return string(data), nil
		},
	})
	fill(t, c, 0, 1, "old")
	assert.Equal(t, []string{"", "new"}, []string{valueOf(c, 0), valueOf(c, 0)})
}

// A labels value is a map that is copied by its binary methods, which keep only its size.
type labels map[string]any

func (l labels) MarshalBinary() ([]byte, error) { return make([]byte, len(l)), nil }

func (l *labels) UnmarshalBinary(data []byte) error {
	*l = labels{"size": len(data)}
	return nil
}

func TestTheValueMayBeAMapWithBinaryMethods(t *testing.T) {
	c := cache.New(cache.Options[int, labels]{})
	require.NoError(t, c.Set(0, labels{"a": errDown, "b": nil}))
	assert.Equal(t, labels{"size": 2}, valueOf(c, 0))
}

func TestTheValueMayBeAMap(t *testing.T) {
	c := cache.New(cache.Options[int, map[string]any]{})
	require.NoError(t, c.Set(0, map[string]any{"all": testutil.DynamicValues()}))
	for name, read := range testutil.InOrder(reads(t, c)) {
		got, _ := read()
		require.Equal(t, map[string]any{"all": testutil.DynamicValues()}, got, name)
		clear(got["all"].([]any))
	}
	old := map[string]any{"old": 1}
	reused := old
	require.True(t, c.GetInto(0, &reused))
	assert.Equal(t, []string{"all"}, slices.Collect(maps.Keys(old)))

	headers := cache.New(cache.Options[int, map[string][]string]{})
	require.NoError(t, headers.Set(0, map[string][]string{"a": {"b"}}))
	assert.Equal(t, map[string][]string{"a": {"b"}}, valueOf(headers, 0))
}

func TestSharedPartsThatExpandTooFarAreRefusedAtOnce(t *testing.T) {
	limited, unlimited := cache.New(cache.Options[int, []struct{ X any }]{MaxBytes: mib}), cache.New(cache.Options[int, any]{})
	inEach := slices.Repeat([]struct{ X any }{{text(100 * kib)}}, 10_000)
	total, _ := testutil.Allocations(func() {
		assert.ErrorIs(t, limited.Set(0, []struct{ X any }{{testutil.Doubling(1, 20)}}), cache.ErrTooLarge)
		assert.ErrorIs(t, limited.Set(0, inEach), cache.ErrTooLarge)
		assert.ErrorIs(t, limited.Set(0, []struct{ X any }{{testutil.Doubling(epoch, 16)}}), cache.ErrTooLarge)
		assert.ErrorIs(t, unlimited.Set(0, testutil.Doubling(1.5, 25)), cache.ErrTooLarge)
		assert.ErrorContains(t, unlimited.Set(0, testutil.Doubling(1, 100)), "over 256 MiB")
	})
	assert.Less(t, total, 2*mib)
}

func TestTheCureForARefusedValueIsTheCodec(t *testing.T) {
	assertMisuse(t, func() { cache.New(cache.Options[int, *tree]{}) }, "Options.Marshal and Options.Unmarshal")
	assertMisuse(t, func() { cache.New(cache.Options[int, x509.Certificate]{}) }, "Options.Marshal and Options.Unmarshal")
	assertMisuse(t, func() { cache.New(cache.Options[int, *int]{}) }, "a change through it would be lost")
	assertMisuse(t, func() { cache.New(cache.Options[int, *tree]{Marshal: treeOptions().Marshal}) }, "set both")
	assertMisuse(t, func() { cache.New(cache.Options[any, int]{}) }, "the key")
}
