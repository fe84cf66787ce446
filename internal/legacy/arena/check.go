package arena

import "fmt"

// Check reports what is wrong with a, for tests. Refs has all that a dict holds.
func (a *Arena) Check(refs []Ref) error {
	live := map[blockID]int{}
	for _, r := range refs {
		record := a.Record(r)
		keyEnd := a.key.end(record, keyAt)
		if record.bytes(keyAt)[0] == dead || r.KeySize() != min(keyEnd-keyAt, longKey) {
			return fmt.Errorf("ref %x leads to a dead record, or has the wrong size", r)
		}
		live[r.block()] += a.value.end(record, keyEnd)
	}
	want, sparse := Arena{bytes: sizeOf(a.root)}, 0
	for i, c := range a.root {
		want.bytes += sizeOf(c.blocks)
		for j, b := range c.blocks {
			id := blockID(i<<chunkBits + j)
			if want.bytes += b.size; b.used > 0 {
				want.capacity, want.live = want.capacity+b.size, want.live+live[id]
			}
			switch {
			case b.used > 0 && int(b.live) != live[id]:
				return fmt.Errorf("block %d counts %d live bytes and has %d", id, b.live, live[id])
			case b.data != nil && live[id] == 0 && id != a.current:
				return fmt.Errorf("block %d is empty and was not dropped", id)
			case b.sparse:
				sparse++
			}
		}
	}
	for id := a.first; id != none && sparse >= 0; id = a.block(id).next {
		sparse--
	}
	if want.bytes != a.bytes || want.capacity != a.capacity || want.live != a.live || sparse != 0 {
		return fmt.Errorf("the arena counts %d bytes, %d in shared blocks and %d live, and has %d, %d and %d; its queue is off by %d",
			a.bytes, a.capacity, a.live, want.bytes, want.capacity, want.live, sparse)
	}
	return nil
}
