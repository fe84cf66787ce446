package dict

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/legacy/arena"
	"github.com/dict/dict/internal/legacy/walk"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/table"
)

// This file holds the machine to the bounds of docs/bounds.md.

// A meter counts what one call does. A nil meter counts nothing.
type meter struct{ bytes, hashes, destroys int }

// allocatedBytes counts for the whole process, so a machine runs under [measure.Alone].
func allocatedBytes() int {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.TotalAlloc)
}

func (m *meter) hashed() {
	if m != nil {
		m.hashes++
	}
}

func (m *meter) destroyed() {
	if m != nil {
		m.destroys++
	}
}

// lookAway leaves out what the machine itself allocates.
func (m *meter) lookAway() (lookBack func()) {
	if m == nil {
		return func() {}
	}
	before := allocatedBytes()
	return func() { m.bytes -= allocatedBytes() - before }
}

// stepsBetween returns how many rehash steps lie between two states that are one call apart.
// A step counts as a move, and so do a removal and a new secret.
func stepsBetween(before, after *view) int {
	steps := int(walk.State{Changes: after.state.Changes - before.state.Changes}.Moves())
	if after.len() < before.len() {
		steps--
	}
	if after.state.Secret != before.state.Secret {
		steps--
	}
	return max(steps, 0) // the first call on a zero Dict draws a secret and moves nothing
}

// measuredCall makes a call on one key, and checks what it has cost.
func (m *machine[K]) measuredCall() {
	if m.fuse > 0 || m.meter != nil {
		return
	}
	defer func(reenter bool) { m.reenter, m.meter = reenter, nil }(m.reenter)
	n, call, chain := m.choose(m.keys), m.choose(3), m.subject.Stats().LongestChain
	key, val, before := m.keyOf(n), thing{n: m.values + 1, text: textOf(m.values + 1)}, make([]view, len(m.dicts))
	crowd := chain                           // at most, once a shrink has merged buckets
	overloaded := make([]bool, len(m.dicts)) // now, or earlier in this pause and this rehash
	for i, d := range m.dicts {
		overloaded[i] = d.pauses.Overridden() || d.main.Exists() && d.len() >= forcedLoad*min(d.main.Cap(), d.cap())
		if before[i] = d.view; d.shrinking() {
			crowd = max(crowd, chain<<(d.main.Order()-d.next.Order()))
		}
	}
	m.values++
	m.reenter, m.meter = false, &meter{bytes: -allocatedBytes()}
	switch call {
	case 0:
		m.subject.Find(key)
	case 1:
		m.subject.Replace(key, val)
	default:
		m.subject.Delete(key)
	}
	m.meter.bytes += allocatedBytes()
	switch call {
	case 1:
		m.set(n, val.n)
	case 2:
		m.unset(n)
	}

	maxSteps, maxDestroys, steps, pages := min(len(m.dicts), 2), 2*(1+destroysPerCall), 0, 1
	if call == 1 && crowd >= longerChain {
		maxSteps += stepsPerRound
	}
	var page, directory int // the largest
	for i, d := range m.dicts {
		for _, t := range []*table.Table{&before[i].main, &before[i].next, &d.main, &d.next} {
			if t.Exists() {
				page, directory = max(page, t.LargestPage()), max(directory, t.DirectoryBytes())
			}
		}
		took := stepsBetween(&before[i], &d.view)
		steps += took
		m.expect(took == 0 || !d.paused() || call == 1 && (overloaded[i] || crowd >= longerChain), "entries moved under a pause", took)
		if pages += 2 * took; d.cap() > 2*before[i].main.Cap() || before[i].next.Exists() && before[i].next.Cap() > 2*before[i].main.Cap() {
			pages += took * chain
		}
		if d.packed() && i == 0 {
			pages += maxCopies + sharedMovesPerStep + 2*arena.BlockBytes/table.PageBytes
		}
	}
	m.expect(steps <= maxSteps, "a call ran too many steps", steps)
	m.expect(m.meter.hashes <= 2+steps*chain+min(chain, longChain), "a call hashed too many keys", m.meter.hashes)
	m.expect(m.meter.destroys <= maxDestroys, "a call ran too many destroys", m.meter.destroys)
	// A page may get more nodes as it is copied, and comes with its part of the directory.
	m.expect(m.meter.bytes <= pages*(2*page+4*table.PageBytes)+2*directory, "a call allocated too much", m.meter.bytes)
}

// settle ends the last pauses, and checks that look-ups then catch up on all that was put off.
func (m *machine[K]) settle() {
	for ; m.pauses > 0; m.pauses-- {
		m.dict.ResumeRehash()
	}
	if m.veto = false; m.dict != nil && ResizePolicy(m.dict.core.policy) != ResizeEnable {
		m.dict.SetResizePolicy(ResizeEnable)
	}
	unsettled := func(d *core) bool {
		// A shrink may be declined, and Expand keeps its room.
		tooLarge := d.main.Exists() && d.sparse() && d.main.Order() > d.floor && d.holdOff == 0
		return d.next.Exists() || tooLarge || d.main.Exists() && d.len() > 2*d.main.Cap()
	}
	for calls := 0; slices.ContainsFunc(m.dicts, unsettled) || m.hooked && len(m.owned) > 2*len(m.model); calls++ {
		m.expect(calls < 100_000, "look-ups did not bring the memory back", m.subject.MemoryUsage())
		m.subject.Find(m.keyOf(calls % m.keys))
	}
}

// A faulty dict does something more in each Replace and Delete.
type faulty struct {
	*Dict[thing, thing]
	fault func(*Dict[thing, thing])
}

func (f faulty) Replace(key, val thing) bool { defer f.fault(f.Dict); return f.Dict.Replace(key, val) }
func (f faulty) Delete(key thing) bool       { defer f.fault(f.Dict); return f.Dict.Delete(key) }

// A panicker fails by panicking with its message.
type panicker struct{}

func (panicker) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

var hoard []byte

func TestTheMachineFindsPlantedFaults(t *testing.T) {
	defer measure.Alone()()
	for want, fault := range map[string]func(*Dict[thing, thing]){
		"too many steps":    func(d *Dict[thing, thing]) { d.core.runSteps(2) },
		"too many destroys": func(d *Dict[thing, thing]) { d.core.runDue(10) },
		"too many keys":     func(d *Dict[thing, thing]) { d.Sample(60)(func(key, _ thing) bool { d.Peek(key); return true }) },
		"allocated too much": func(*Dict[thing, thing]) {
			if chance.Below(20) == 0 {
				hoard = make([]byte, 1<<20)
			}
		},
		"under a pause": func(d *Dict[thing, thing]) {
			if d.IsRehashing() && d.core.paused() {
				d.core.step()
			}
		},
		"memory back": func(d *Dict[thing, thing]) { d.core.setPutOff(false) },
	} {
		found := false
		for seed := uint64(0); seed < 500 && !found; seed++ {
			restore := chance.Replay(seed)
			m := hookedSubject(1<<30, false)(panicker{}, rand.New(rand.NewPCG(seed, 0)).IntN).(*machine[thing])
			m.subject = faulty{m.dict, fault}
			cause := recovered(func() {
				for range 40 {
					m.call()
				}
				m.finish()
			})
			restore()
			found = strings.Contains(fmt.Sprint(cause), want)
		}
		assert.True(t, found, want)
	}
}
