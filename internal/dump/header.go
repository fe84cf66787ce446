package dump

import (
	"encoding/binary"
	"fmt"
)

// This file turns shapes into bytes and back. They form a table, in which a shape refers to its
// parts by their indexes. A part comes before what it is part of, so no shape can contain itself,
// and the last one is that of the entries.

// appendShapes appends the table for the shape of the entries.
func appendShapes(to []byte, entry *shape) []byte {
	w := tableWriter{byShape: map[*shape]uint64{}, byBytes: map[string]uint64{}}
	row := w.rowOf(entry) // An empty entry gets a row of its own, since it must be the last.
	to = binary.AppendUvarint(to, uint64(len(w.byBytes))+1)
	return append(append(to, w.rows...), row...)
}

// A tableWriter gives one row to all shapes that are alike, such as those of int32 and int64.
type tableWriter struct {
	rows    []byte
	byShape map[*shape]uint64
	byBytes map[string]uint64
}

// appendIndex appends the index of a shape, and adds its row to the table if that is new.
func (w *tableWriter) appendIndex(to []byte, s *shape) []byte {
	index, known := w.byShape[s]
	if !known {
		row := w.rowOf(s)
		index, known = w.byBytes[string(row)]
		if !known {
			index = uint64(len(w.byBytes))
			w.byBytes[string(row)] = index
			w.rows = append(w.rows, row...)
		}
		w.byShape[s] = index
	}
	return binary.AppendUvarint(to, index)
}

func (w *tableWriter) rowOf(s *shape) []byte {
	row := []byte{byte(s.kind)}
	switch s.kind {
	case bigNumberKind:
		row = appendString(row, s.name)
	case pointerKind, sliceKind:
		row = w.appendIndex(row, s.elem)
	case arrayKind:
		row = w.appendIndex(binary.AppendUvarint(row, s.length), s.elem)
	case mapKind:
		row = w.appendIndex(w.appendIndex(row, s.key), s.elem)
	case structKind:
		row = binary.AppendUvarint(row, uint64(len(s.fields)))
		for _, f := range s.fields {
			row = w.appendIndex(appendString(row, f.name), f.shape)
		}
	}
	return row
}

// readShapes reads a table, and returns the shape of the entries. That is nil after a failure.
func readShapes(in *input) *shape {
	var table []*shape
	for n := in.length(); n > 0 && in.err == nil; n-- {
		table = append(table, readShape(in, table))
	}
	if len(table) == 0 || table[len(table)-1].kind != structKind {
		in.corrupt("the entries are not structs")
	}
	if in.err != nil {
		return nil
	}
	return table[len(table)-1]
}

// readShape reads one row, given the rows before it.
func readShape(in *input, table []*shape) *shape {
	readPart := func() *shape {
		index := in.uvarint()
		if index >= uint64(len(table)) {
			in.corrupt("a type refers to a later one")
			return new(shape)
		}
		return table[index]
	}

	s := &shape{kind: kind(in.byte())}
	switch s.kind {
	case bigNumberKind:
		s.name = string(in.string())
	case pointerKind, sliceKind:
		s.elem = readPart()
	case arrayKind:
		s.length, s.elem = in.uvarint(), readPart()
		if s.length == 0 {
			in.corrupt("an array has no elements")
		}
	case mapKind:
		s.key, s.elem = readPart(), readPart()
	case structKind:
		seen := map[string]bool{}
		for n := in.length(); n > 0 && in.err == nil; n-- {
			name := string(in.string())
			if seen[name] {
				in.corrupt("a struct has two fields of one name")
			}
			seen[name] = true
			s.fields = append(s.fields, field{shape: readPart(), name: name})
		}
	default:
		if s.kind < boolKind || s.kind > anyKind {
			in.incompatible(fmt.Sprintf("it has a type of the unknown kind %d; load it with a newer release", s.kind))
		}
	}

	s.setDepth()
	if s.depth > maxDepth {
		in.corrupt(fmt.Sprintf("its types nest more than %d deep", maxDepth))
	}
	return s
}
