package pack

import (
	"unsafe"

	"github.com/dict/dict/internal/dynamic"
)

// A Draft is a value that has been measured, and can now be written without running the user's code.
type Draft struct {
	Size   int
	nested *buffer // the packed value, if only packing it shows its size
}

// Draft measures a value. It panics if a MarshalBinary method fails, or if an any holds what cannot be packed.
func (f *Format) Draft(value unsafe.Pointer) Draft { return f.DraftWithin(value, dynamic.MaxBytes) }

// DraftWithin is [Format.Draft] with a lower limit on the bytes that the shared parts of an any may expand to.
func (f *Format) DraftWithin(value unsafe.Pointer, limit int) Draft {
	if !f.IsNested() {
		return Draft{Size: f.Size(value)}
	}
	b, d := newBuffer(), drafting{limit: limit}
	b.bytes = f.append(&f.layout, b.bytes, value, &d)
	if d.refusal != nil {
		panic((*AnyError)(d.refusal))
	}
	return Draft{len(b.bytes), b}
}

// WriteDraft packs a value at an offset from base, given its draft.
func (f *Format) WriteDraft(base unsafe.Pointer, at int, value unsafe.Pointer, d Draft) {
	switch contents, isSimple := f.Simple(value); {
	case isSimple:
		f.WriteSimple(base, at, contents)
	case d.IsPacked():
		copy(bytesAt(base, at, d.Size), d.nested.bytes)
	default:
		f.Write(base, at, value)
	}
}

// OverwriteWithDraft is [Format.WriteInPlace] for a nested value. It also succeeds if the heads of its
// elements have to change.
func (f *Format) OverwriteWithDraft(base unsafe.Pointer, at int, d Draft) bool {
	return d.nested != nil && f.copyInPlace(base, at, d.nested.bytes)
}

// IsPacked reports whether d holds the packed bytes. If not, it need not be released.
func (d Draft) IsPacked() bool { return d.nested != nil }

// Release must be the last use of d.
func (d Draft) Release() {
	if d.nested != nil {
		d.nested.release()
	}
}
