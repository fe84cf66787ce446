package blocks

// notes holds a T for each block of a [Directory], in chunks that match those of the directory.
//
// Writes change the notes of a block all the time, and every lookup needs its address. If both
// shared a cache line, each write would make the next lookup on another core miss.
type notes[T any] struct{ chunks [][]T }

// at returns the note for a block that is in use. The address is valid until a block is added or dropped.
func (n *notes[T]) at(id ID) *T { return &n.chunks[id>>chunkBits][id%(1<<chunkBits)] }

// add returns a zero note for a block that d has just added.
func (n *notes[T]) add(d *Directory, id ID) *T {
	if int(id>>chunkBits) == len(n.chunks) {
		extend(&n.chunks, d)
	}
	if chunk := &n.chunks[id>>chunkBits]; int(id%(1<<chunkBits)) == len(*chunk) {
		extend(chunk, d)
	}
	return n.at(id)
}

// drop lets go of the note for a block that d has just dropped.
func (n *notes[T]) drop(d *Directory, id ID) {
	*n.at(id) = *new(T)
	truncate(&n.chunks[id>>chunkBits], len(d.root[id>>chunkBits].blocks), d)
}

// bytes returns the memory of the notes, for tests.
func (n *notes[T]) bytes() int {
	total := sizeOf(n.chunks)
	for _, chunk := range n.chunks {
		total += sizeOf(chunk)
	}
	return total
}
