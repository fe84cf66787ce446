package pack

import "unsafe"

// A recycler has memory for the slices and pointers of one value, and uses it again for the next.
type recycler struct {
	arrays map[*nestedField]*recycled
	inUse  []*recycled
}

// recycled is an array of the elements of one nested field, of which some have been handed out.
type recycled struct {
	data       unsafe.Pointer
	used, size int
}

// Recycling returns a format like f that makes no garbage for the slices and pointers that it
// reads. They are valid only until the next call of [Format.Recycle], and must not be changed. Only
// one goroutine may use the format, and the type must have no binary value.
func (f *Format) Recycling() *Format {
	own := f.Lending()
	if f.IsNested() {
		own.recycler = &recycler{arrays: map[*nestedField]*recycled{}}
	}
	return own
}

// Recycle lets a format from [Format.Recycling] use the memory of earlier reads again.
func (f *Format) Recycle() {
	if r := f.recycler; r != nil {
		for _, array := range r.inUse {
			array.used = 0
		}
		r.inUse = r.inUse[:0]
	}
}

// elements returns memory for n elements of a nested field. It may still hold those of an earlier value.
func (r *recycler) elements(p *nestedField, n int) unsafe.Pointer {
	array := r.arrays[p]
	if array == nil {
		array = new(recycled)
		r.arrays[p] = array
	}
	if array.used == 0 {
		r.inUse = append(r.inUse, array)
	}
	if array.used+n > array.size {
		// The value keeps the old array alive, if it has a part of it.
		array.size = max(2*array.size, n)
		array.data, array.used = p.newElements(array.size), 0
	}
	array.used += n
	return unsafe.Add(array.data, uintptr(array.used-n)*p.elem.valueSize)
}
