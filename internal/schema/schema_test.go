package schema_test

import (
	"net/http"
	"net/netip"
	"net/url"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unique"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/schema"
)

// accepted returns the node of a type that must have no problems.
func accepted[T any](t *testing.T) *schema.Node {
	t.Helper()
	node, problems := schema.Of(reflect.TypeFor[T](), "v", schema.Packing)
	require.Empty(t, problems)
	return node
}

func problemsOf[T any]() []schema.Problem {
	_, problems := schema.Of(reflect.TypeFor[T](), "v", schema.Packing)
	return problems
}

func pathsOf(problems []schema.Problem) (paths []string) {
	for _, p := range problems {
		paths = append(paths, p.Path)
	}
	return paths
}

// These types have binary methods, which no test of this package calls.
type (
	opaque   struct{ Any any }
	readable struct{ N int }
	ping     struct{ Pong *pong }
	pong     struct{ Ping []ping }
	forest   struct{ Trees []tree }
)

func (opaque) MarshalBinary() ([]byte, error)   { return nil, nil }
func (*opaque) UnmarshalBinary([]byte) error    { return nil }
func (readable) MarshalBinary() ([]byte, error) { return nil, nil }
func (*readable) UnmarshalBinary([]byte) error  { return nil }
func (ping) MarshalBinary() ([]byte, error)     { return nil, nil }
func (*ping) UnmarshalBinary([]byte) error      { return nil }
func (pong) MarshalBinary() ([]byte, error)     { return nil, nil }
func (*pong) UnmarshalBinary([]byte) error      { return nil }
func (forest) MarshalBinary() ([]byte, error)   { return nil, nil }
func (*forest) UnmarshalBinary([]byte) error    { return nil }

// A tree has no methods, and contains itself only by way of a type that has.
type tree struct{ Children forest }

type onlyMarshals struct{ Err error }

func (onlyMarshals) MarshalBinary() ([]byte, error) { return nil, nil }

// A noCopy is a lock for go vet, although it has no bytes.
type noCopy struct{}

func (*noCopy) Lock()   {}
func (*noCopy) Unlock() {}

func TestEachTypeHasItsKind(t *testing.T) {
	type (
		deadline time.Time
		host     netip.Addr
		octet    uint8
	)
	for want, nodes := range map[schema.Kind][]*schema.Node{
		schema.Empty:    {accepted[struct{}](t), accepted[[0]func()](t)},
		schema.Number:   {accepted[bool](t), accepted[complex128](t), accepted[uintptr](t), accepted[time.Duration](t)},
		schema.String:   {accepted[string](t)},
		schema.Bytes:    {accepted[[]byte](t), accepted[[]octet](t)},
		schema.Array:    {accepted[[2]byte](t)},
		schema.Struct:   {accepted[netip.Prefix](t), accepted[url.URL](t), accepted[readable](t), accepted[struct{ opaque }](t)},
		schema.Time:     {accepted[time.Time](t), accepted[deadline](t)},
		schema.Address:  {accepted[netip.Addr](t), accepted[host](t)},
		schema.Location: {accepted[*time.Location](t)},
		schema.Slice:    {accepted[[]int8](t), accepted[[]opaque](t)},
		schema.Map:      {accepted[map[netip.Addr][]time.Time](t)},
		schema.Pointer:  {accepted[**int](t)},
		schema.Binary:   {accepted[opaque](t), accepted[ping](t), accepted[forest](t)},
	} {
		for _, node := range nodes {
			assert.Equal(t, want, node.Kind, "%v", node.Type)
		}
	}
}

func TestEachProblemHasItsPathAndReason(t *testing.T) {
	type (
		list   struct{ Next *list }
		nest   []nest
		loop   *loop
		egg    struct{ Hens map[int]struct{ Eggs []egg } }
		myLock sync.Mutex
	)
	for _, c := range []struct {
		problems     []schema.Problem
		path, reason string
	}{
		{problemsOf[struct{ A [2][]*error }](), "v.A[0][0]", "interface"},
		{problemsOf[onlyMarshals](), "v.Err", "interface"},
		{problemsOf[map[any]int](), "v[key]", "interface"},
		{problemsOf[map[int]func()](), "v[0]", "no copy"},
		{problemsOf[chan int](), "v", "no copy"},
		{problemsOf[unsafe.Pointer](), "v", "no copy"},
		{problemsOf[list](), "v.Next", "contains itself"},
		{problemsOf[nest](), "v[0]", "contains itself"},
		{problemsOf[loop](), "v", "contains itself"},
		{problemsOf[egg](), "v.Hens[0].Eggs[0]", "contains itself"},
		{problemsOf[[]sync.RWMutex](), "v[0]", "lock"},
		{problemsOf[[]myLock](), "v[0]", "lock"},
		{problemsOf[[]struct{ sync.Mutex }](), "v[0].Mutex", "lock"},
		{problemsOf[struct{ *sync.Mutex }](), "v.Mutex", "lock"},
		{problemsOf[[]struct{ _ noCopy }](), "v[0]._", "lock"},
		{problemsOf[[]struct{ _ [0]sync.Mutex }](), "v[0]._[0]", "lock"},
		{problemsOf[*atomic.Int64](), "v", "atomic"},
		{problemsOf[atomic.Value](), "v", "atomic"},
		{problemsOf[atomic.Pointer[int]](), "v", "atomic"},
		{problemsOf[time.Location](), "v", "original pointer"},
		{problemsOf[unique.Handle[string]](), "v", "handle"},
		{problemsOf[map[time.Time]int](), "v[key]", "would not be =="},
		{problemsOf[map[struct{ P *int }]int](), "v[key].P", "would not be =="},
	} {
		require.Equal(t, []string{c.path}, pathsOf(c.problems))
		assert.Contains(t, c.problems[0].Reason, c.reason)
		assert.NotEmpty(t, c.problems[0].Cure)
	}
}

func TestInheritedBinaryMethodsAreNotUsed(t *testing.T) {
	type (
		byValue struct {
			time.Time
			Err error
		}
		byPointer struct {
			*opaque
			Err error
		}
	)
	for name, problems := range map[string][]schema.Problem{"Time": problemsOf[byValue](), "opaque": problemsOf[byPointer]()} {
		require.Equal(t, []string{"v.Err", "v"}, pathsOf(problems))
		assert.Contains(t, problems[1].Reason, "embedded field "+name)
	}
}

func TestRecursiveTypesUseTheirMethodsInAnyOrder(t *testing.T) {
	type pingFirst struct {
		A ping
		B pong
	}
	type pongFirst struct {
		B pong
		A ping
	}
	for _, f := range append(accepted[pingFirst](t).Fields, accepted[pongFirst](t).Fields...) {
		assert.Equal(t, schema.Binary, f.Kind, f.Name)
	}
	assert.Equal(t, schema.Binary, accepted[[]tree](t).Elem.Fields[0].Kind)
}

func TestKeyProblemsNameEachPartThatIsNotEqualToItsCopy(t *testing.T) {
	type key struct {
		Fine  netip.AddrPort
		Text  string
		When  [2]time.Time
		Zone  *time.Location
		P     *int
		Bytes []byte
		Ints  []int
		M     map[int]int
		O     opaque
	}
	assert.Equal(t, []string{"k.When[0]", "k.Zone", "k.P", "k.Bytes", "k.Ints", "k.M", "k.O"}, pathsOf(accepted[key](t).KeyProblems("k")))
}

func TestAForeignStructGetsACureThatLeavesItAlone(t *testing.T) {
	type own struct {
		Err     error
		Builder strings.Builder
	}
	problems := problemsOf[own]()
	require.Len(t, problems, 2)
	assert.NotContains(t, problems[0].Cure, "If you cannot change")
	assert.Equal(t, "v.Builder", problems[1].Path)
	assert.Contains(t, problems[1].Cure, "If you cannot change the type")

	problems = problemsOf[http.Request]()
	require.Equal(t, []string{"v"}, pathsOf(problems))
	assert.Regexp(t, "of type http.Request, .* since v.Body, .* If you cannot change the type", problems[0].String())
}

func TestATypeThatOccursInManyWaysIsDescribedOnce(t *testing.T) {
	// Each level has two fields of the level below, so there are 2^depth paths to the leaf.
	const depth = 10
	tower := func(leaf reflect.Type) reflect.Type {
		for range depth {
			leaf = reflect.StructOf([]reflect.StructField{{Name: "A", Type: reflect.PointerTo(leaf)}, {Name: "B", Type: reflect.SliceOf(leaf)}})
		}
		return leaf
	}
	node, problems := schema.Of(tower(reflect.TypeFor[int]()), "v", schema.Packing)
	require.Empty(t, problems)
	assert.Same(t, node.Fields[0].Elem, node.Fields[1].Elem)

	_, problems = schema.Of(tower(reflect.TypeFor[error]()), "v", schema.Packing)
	require.Len(t, problems, depth+1)
	assert.Contains(t, problems[depth].String(), "has the same problems as v.A")
}
