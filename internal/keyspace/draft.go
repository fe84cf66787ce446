package keyspace

import (
	"unsafe"

	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/pack"
	"github.com/dict/dict/internal/storage"
)

// A draft is an entry that has been measured, and can now be written without running the user's code.
type draft struct {
	keySize, valueSize int
	nested             *pack.Buffer // the packed value, if only packing it shows its size
}

// newDraft panics if a MarshalBinary method fails.
func (c *call) newDraft(key, value unsafe.Pointer) draft {
	k := c.k
	d := draft{keySize: k.keyFormat.Size(key)}
	if k.valueFormat.IsNested() {
		d.nested = pack.NewBuffer()
		k.valueFormat.Append(d.nested, value)
		d.valueSize = len(d.nested.Bytes)
	} else {
		d.valueSize = k.valueFormat.Size(value)
	}
	if zones := k.storage.Zones; zones != nil {
		c.countBytes(zones.TakeGrowth())
	}
	return d
}

// countBytes adds memory that belongs to no part to the total. The call must then make room for it.
func (c *call) countBytes(n int) {
	if n > 0 {
		c.k.bytes.Add(int64(n))
		c.addedBytes += n
	}
}

func (d draft) size() int { return d.keySize + d.valueSize }

// release must be the last use of d.
func (d draft) release() {
	if d.nested != nil {
		d.nested.Release()
	}
}

// writeValue packs the value at an offset from base.
func (d draft) writeValue(f *pack.Format, base unsafe.Pointer, at int, value unsafe.Pointer) {
	if d.nested != nil {
		copy(unsafe.Slice((*byte)(unsafe.Add(base, at)), d.valueSize), d.nested.Bytes)
	} else {
		f.Write(base, at, value)
	}
}

// overwrite gives a record the value, if that changes no string and no length. It reports whether it did.
func (d draft) overwrite(f *pack.Format, old storage.Value, value unsafe.Pointer) bool {
	if d.nested != nil {
		return f.CopyInPlace(old.Record, old.At, d.nested)
	}
	return f.WriteInPlace(old.Record, old.At, value)
}

// looseRecord packs the entry into a record that belongs to no log, and has no marks.
func (k *Keyspace) looseRecord(key, value unsafe.Pointer, d draft) storage.Value {
	record := unsafe.Pointer(&make([]byte, arena.HeaderSize+d.size())[0])
	k.keyFormat.Write(record, arena.HeaderSize, key)
	d.writeValue(k.valueFormat, record, arena.HeaderSize+d.keySize, value)
	return storage.Value{Record: record, At: arena.HeaderSize + d.keySize}
}

// Unpack copies the key and the value of a record to two variables.
func (k *Keyspace) Unpack(record arena.Record, key, value unsafe.Pointer) {
	k.valueFormat.Read(value, record, k.keyFormat.Read(key, record, arena.HeaderSize))
}
