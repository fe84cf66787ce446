package blocks

// A list is a doubly linked list of blocks. Its links are ids, which the collector need not follow.
// They lie in the notes on the blocks, so each method is given a function that finds one.
type list struct{ first, last ID }

// emptyList returns a list without blocks. The zero list is not one.
func emptyList() list { return list{NoBlock, NoBlock} }

// A link holds the neighbours of a block in one list.
type link struct{ prev, next ID }

// isEmpty reports whether the list has no block.
func (l *list) isEmpty() bool { return l.first == NoBlock }

// push appends a block to the list.
func (l *list) push(id ID, linkOf func(ID) *link) {
	*linkOf(id) = link{l.last, NoBlock}
	if l.last == NoBlock {
		l.first = id
	} else {
		linkOf(l.last).next = id
	}
	l.last = id
}

// remove takes a block out of the list.
func (l *list) remove(id ID, linkOf func(ID) *link) {
	own := *linkOf(id)
	if own.prev == NoBlock {
		l.first = own.next
	} else {
		linkOf(own.prev).next = own.next
	}
	if own.next == NoBlock {
		l.last = own.prev
	} else {
		linkOf(own.next).prev = own.prev
	}
}

// count returns the number of blocks in the list, for tests.
func (l *list) count(linkOf func(ID) *link) (n int) {
	for id := l.first; id != NoBlock; id = linkOf(id).next {
		n++
	}
	return n
}
