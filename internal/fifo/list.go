package fifo

import "github.com/dict/dict/internal/arena"

// A list is a doubly linked list of blocks. Its links are ids, which the collector need not follow.
type list struct{ first, last arena.BlockID }

var emptyList = list{arena.NoBlock, arena.NoBlock}

type link struct{ prev, next arena.BlockID }

// A block can be on two lists at once. These are the indexes of its links for each.
const (
	byAge = iota
	bySparseness
)

// push appends a block to a list.
func (l *Log) push(to *list, kind int, id arena.BlockID) {
	l.blocks.At(id).links[kind] = link{to.last, arena.NoBlock}
	if to.last == arena.NoBlock {
		to.first = id
	} else {
		l.blocks.At(to.last).links[kind].next = id
	}
	to.last = id
}

// unlink takes a block out of a list.
func (l *Log) unlink(from *list, kind int, id arena.BlockID) {
	own := l.blocks.At(id).links[kind]
	if own.prev == arena.NoBlock {
		from.first = own.next
	} else {
		l.blocks.At(own.prev).links[kind].next = own.next
	}
	if own.next == arena.NoBlock {
		from.last = own.prev
	} else {
		l.blocks.At(own.next).links[kind].prev = own.prev
	}
}
