package arena

import "fmt"

// Check reports what is wrong with the arena, for tests. Sizes must hold every live record.
func (a *Arena) Check(sizes map[Ref]int) error {
	live := map[BlockID]int{}
	for r, size := range sizes {
		if *(*byte)(a.Record(r)) == dead {
			return fmt.Errorf("ref %x refers to a dead record", r)
		}
		live[r.Block()] += size
	}

	// Check each block, and add up what the totals should be.
	wantBytes, wantCapacity, wantLive, queued := sizeOf(a.root)+sizeOf(a.usage.chunks), 0, 0, 0
	for i, c := range a.root {
		wantBytes += sizeOf(c.blocks) + sizeOf(a.usage.chunks[i])
		for j, memory := range c.blocks {
			if memory.data == nil {
				continue
			}
			id := BlockID(i<<chunkBits + j)
			b := *a.usage.At(id)
			wantBytes += memory.size
			if id == a.current {
				b.live -= b.used - a.used // The rest of this block counts as live.
			}
			if b.used > 0 {
				wantCapacity += memory.size
				wantLive += live[id]
			}
			switch {
			case b.used > 0 && int(b.live) != live[id]:
				return fmt.Errorf("block %d counts %d live bytes and has %d", id, b.live, live[id])
			case live[id] == 0 && id != a.current:
				return fmt.Errorf("block %d is empty and was not dropped", id)
			case b.queued:
				queued++
			}
		}
	}

	// The queue must hold exactly the blocks that are marked as queued.
	for id := a.sparse.First; id != NoBlock && queued >= 0; id = a.linkOf(id).Next {
		queued--
	}
	if wantBytes != a.bytes || wantCapacity != a.capacity || wantLive != a.live || queued != 0 {
		return fmt.Errorf("the arena counts %d bytes, %d in shared blocks and %d live, and has %d, %d and %d; its queue is off by %d",
			a.bytes, a.capacity, a.live, wantBytes, wantCapacity, wantLive, queued)
	}
	return nil
}
