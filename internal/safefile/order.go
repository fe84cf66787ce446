package safefile

import (
	"io/fs"
	"os"
	"slices"
	"sync"
)

// This file orders the writes of one process to one path. Of two that overlap, the one that began later
// has the newer contents. So if that one ends first, the other must not replace its file.

// A write is one call of [Write] that is under way.
type write struct {
	folder fs.FileInfo // Different paths can lead to one folder.
	name   string

	target     *sync.Mutex // All writes to one path share this. It guards the next field.
	superseded bool        // A write that began later has put its file in place.
}

// writes lists all that are under way, in the order in which they began.
var writes struct {
	sync.Mutex
	list []*write
}

// beginWrite adds a write to the list. The caller must call [write.end].
func beginWrite(folder, name string) (*write, error) {
	info, err := os.Stat(folder + ".")
	if err != nil {
		return nil, err
	}
	w := &write{folder: info, name: name, target: new(sync.Mutex)}
	writes.Lock()
	defer writes.Unlock()
	if i := slices.IndexFunc(writes.list, w.hasSamePath); i >= 0 {
		w.target = writes.list[i].target
	}
	writes.list = append(writes.list, w)
	return w, nil
}

func (w *write) hasSamePath(other *write) bool {
	return w.name == other.name && os.SameFile(w.folder, other.folder)
}

func (w *write) end() {
	writes.Lock()
	defer writes.Unlock()
	writes.list = slices.DeleteFunc(writes.list, func(other *write) bool { return other == w })
}

// commit calls rename, unless the write has been superseded. It reports whether the file is in place.
func (w *write) commit(rename func() error) (renamed bool, err error) {
	w.target.Lock()
	defer w.target.Unlock()
	if w.superseded {
		return false, nil
	}
	if err := rename(); err != nil {
		return false, err
	}

	writes.Lock()
	defer writes.Unlock()
	for _, earlier := range writes.list[:slices.Index(writes.list, w)] {
		if earlier.target == w.target {
			earlier.superseded = true
		}
	}
	return true, nil
}
