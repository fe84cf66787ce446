package dict

// A program that keeps forgetting to release its SafeIterators would make every
// write tell ever more walkers. So once there are many, a writer parks them: they
// leave the list, and follow their entries through tickets, which it finds in O(1).

// A ticket says where an entry is now, or nil if it has left the dict.
type ticket[K, V any] struct {
	entry   *entry[K, V]
	holders int
}

// A lot has the tickets for the entries that parked walkers have yet to report.
type lot[K, V any] struct {
	tickets map[*entry[K, V]]*ticket[K, V]
	walkers int
}

// parking is a walker's side of this.
type parking[K, V any] struct {
	parkable bool       // its reader calls resume before each use
	lot      *lot[K, V] // nil unless it is parked
	tickets  []*ticket[K, V]
}

func (l *lot[K, V]) moved(from, to *entry[K, V]) {
	if l == nil || l.tickets[from] == nil {
		return
	}
	t := l.tickets[from]
	delete(l.tickets, from)
	if t.entry = to; to != nil {
		l.tickets[to] = t
	}
}

// thin parks what it can, if there are too many walkers. Only a writer may call it,
// and before it tells them of a change.
func (ws *walkers[K, V]) thin() {
	if len(ws.active) <= maxActive {
		return
	}
	for i := len(ws.active) - 1; i >= 0; i-- {
		if w := ws.active[i]; w.parkable {
			ws.park(w)
		}
	}
}

func (ws *walkers[K, V]) park(w *walker[K, V]) {
	if ws.lot == nil {
		ws.lot = &lot[K, V]{tickets: map[*entry[K, V]]*ticket[K, V]{}}
	}
	for _, e := range w.batch[w.taken:] {
		if e == nil {
			continue
		}
		if ws.lot.tickets[e] == nil {
			ws.lot.tickets[e] = &ticket[K, V]{entry: e}
		}
		ws.lot.tickets[e].holders++
		w.tickets = append(w.tickets, ws.lot.tickets[e])
	}
	ws.lot.walkers++
	w.lot, w.batch, w.taken = ws.lot, nil, 0
	ws.drop(w)
}

// resume makes sure that w is not parked.
func (ws *walkers[K, V]) resume(w *walker[K, V]) {
	if w.lot != nil {
		ws.mu.Lock()
		defer ws.mu.Unlock()
		ws.unpark(w)
	}
}

// unpark is resume under ws.mu.
func (ws *walkers[K, V]) unpark(w *walker[K, V]) {
	if w.lot == nil {
		return
	}
	for _, t := range w.tickets {
		w.batch = append(w.batch, t.entry)
		if t.holders--; t.holders == 0 {
			delete(w.lot.tickets, t.entry)
		}
	}
	if w.lot != ws.lot { // the dict has been empty
		w.finish()
	}
	if w.lot.walkers--; w.lot == ws.lot && w.lot.walkers == 0 {
		ws.lot = nil
	}
	w.lot, w.tickets = nil, nil
	ws.add(w)
}
