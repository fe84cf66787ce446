package word

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAPointerIsFoundHoweverItIsWrapped(t *testing.T) {
	type wrapped struct {
		_ [0]int
		_ [1]struct{ _ *int }
	}
	for want, values := range map[Kind][]any{
		None:    {"", struct{}{}, int8(0), [Size]byte{}, [2]uintptr{}, []int{}},
		Number:  {0, uintptr(0), [1]uint{}, struct{ _ int }{}},
		Pointer: {new(int), map[int]int{}, make(chan int), func() {}, wrapped{}},
	} {
		for _, v := range values {
			assert.Equal(t, want, KindOf(reflect.TypeOf(v)), "%T", v)
		}
	}
}
