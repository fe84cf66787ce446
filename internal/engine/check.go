package engine

import (
	"errors"
	"unsafe"

	"github.com/dict/dict/internal/table"
)

// Check reports what is wrong with an engine, for tests. It checks those invariants of
// docs/design.md that show in the tables.
func Check(e *Engine) error {
	entries, err := CheckTables(e)
	if err != nil || e.Storage == nil {
		return err
	}
	return e.Storage.Check(entries)
}

// CheckTables is [Check] without the records of a packed dict. It also returns all entries.
func CheckTables(e *Engine) (entries []unsafe.Pointer, err error) {
	read, write := e.ReadPath, e.WritePath
	e.choosePaths()
	switch {
	case e.Version&1 != 0:
		return nil, errors.New("a write was left open")
	case read != e.ReadPath || write != e.WritePath:
		return nil, errors.New("the paths are set wrongly")
	case !e.Rehashing() && (e.Boundary != 0 || e.pauses.Overridden()):
		return nil, errors.New("the state of a rehash outlived it")
	case e.Rehashing() && e.Main.Start(e.Main.Index(e.Boundary)) != e.Boundary:
		return nil, errors.New("the boundary lies inside a bucket of Main")
	case e.Rehashing() && (e.Main.Len() == 0 || e.Next.Order() == e.Main.Order()):
		return nil, errors.New("a rehash has nothing to do")
	case e.Storage == nil:
		return nil, nil
	}

	// Each table checks itself. That visits every entry.
	var misplaced error
	for _, t := range []*table.Table{&e.Main, &e.Next} {
		err := table.Check(t, func(entry unsafe.Pointer) uint64 {
			hash := e.Hash(entry)
			if e.tableOf(hash) != t {
				misplaced = errors.New("an entry lies in the wrong table")
			}
			entries = append(entries, entry)
			return hash
		})
		if err != nil {
			return nil, err
		}
	}
	return entries, errors.Join(misplaced, e.Memory.Check(&e.Main, &e.Next))
}
