package arena

// A List is a doubly linked list of blocks. Its links are ids, which the collector need not follow.
// They lie in the notes on the blocks, so each method is given a function that finds one.
type List struct{ First, Last BlockID }

// EmptyList returns a list without blocks. The zero List is not one.
func EmptyList() List { return List{NoBlock, NoBlock} }

// A Link holds the neighbours of a block in one list.
type Link struct{ Prev, Next BlockID }

// IsEmpty reports whether the list has no block.
func (l *List) IsEmpty() bool { return l.First == NoBlock }

// Push appends a block to the list.
func (l *List) Push(id BlockID, linkOf func(BlockID) *Link) {
	*linkOf(id) = Link{l.Last, NoBlock}
	if l.Last == NoBlock {
		l.First = id
	} else {
		linkOf(l.Last).Next = id
	}
	l.Last = id
}

// Remove takes a block out of the list.
func (l *List) Remove(id BlockID, linkOf func(BlockID) *Link) {
	own := *linkOf(id)
	if own.Prev == NoBlock {
		l.First = own.Next
	} else {
		linkOf(own.Prev).Next = own.Next
	}
	if own.Next == NoBlock {
		l.Last = own.Prev
	} else {
		linkOf(own.Next).Prev = own.Prev
	}
}
