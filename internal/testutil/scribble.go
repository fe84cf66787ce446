package testutil

import (
	"net/netip"
	"reflect"
	"time"
)

// Scribble writes over all the memory that a program could change through a value: the elements of its
// slices up to their capacity, its maps, and the targets of its pointers. It leaves the variable itself
// as it is, and so it does the zones of times and addresses, which all their users share.
func Scribble[T any](value *T) { scribble(reflect.ValueOf(value).Elem()) }

// scribble is given an addressable value.
func scribble(v reflect.Value) {
	v = reflect.NewAt(v.Type(), v.Addr().UnsafePointer()).Elem() // This also makes an unexported field writable.
	switch v.Type() {
	case reflect.TypeFor[*time.Location](), reflect.TypeFor[netip.Addr]():
		return
	}
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			scribble(v.Field(i))
		}
	case reflect.Array:
		for i := range v.Len() {
			scribble(v.Index(i))
		}
	case reflect.Slice:
		all := v.Slice(0, v.Cap())
		for i := 0; v.Type().Elem().Kind() != reflect.Uint8 && i < all.Len(); i++ {
			scribble(all.Index(i))
		}
		all.Clear()
	case reflect.Pointer:
		if !v.IsNil() {
			scribble(v.Elem())
			v.Elem().SetZero()
		}
	case reflect.Map:
		for _, elem := range v.Seq2() {
			own := reflect.New(elem.Type()).Elem()
			own.Set(elem)
			scribble(own)
		}
		v.Clear()
	}
}
