package arena

// Notes holds a T for each block of a [Directory], in chunks that match those of the directory.
//
// Writes change the notes of a block all the time, and every lookup needs its address. If both
// shared a cache line, each write would make the next lookup on another core miss.
type Notes[T any] struct{ chunks [][]T }

// At returns the note for a block that is in use. The address is valid until a block is added.
func (n *Notes[T]) At(id BlockID) *T { return &n.chunks[id>>chunkBits][id%(1<<chunkBits)] }

// AddBlock enters the whole capacity of data in d as a new block, with a note.
func (n *Notes[T]) AddBlock(d *Directory, data []byte, note T) BlockID {
	id := d.addBlock(data)
	if int(id>>chunkBits) == len(n.chunks) {
		extend(&n.chunks, d)
	}
	if chunk := &n.chunks[id>>chunkBits]; int(id%(1<<chunkBits)) == len(*chunk) {
		extend(chunk, d)
	}
	*n.At(id) = note
	return id
}

// DropBlock lets go of a block of d, and of its note.
func (n *Notes[T]) DropBlock(d *Directory, id BlockID) {
	d.dropBlock(id)
	*n.At(id) = *new(T)
	if i := id >> chunkBits; d.root[i].count == 0 {
		d.bytes -= sizeOf(n.chunks[i])
		n.chunks[i] = nil
	}
}
