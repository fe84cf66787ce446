package engine_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/testutil"
	"github.com/dict/dict/internal/walk"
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
func stepsBetween(before, after *engine.View) int {
	steps := int(walk.State{Changes: after.State.Changes - before.State.Changes}.Moves())
	if after.Len() < before.Len() {
		steps--
	}
	if after.State.Secret != before.State.Secret {
		steps--
	}
	return max(steps, 0) // the first call on a zero Dict draws a secret and moves nothing
}

// measuredCall makes a call on one key, and checks what it has cost.
func (m *machine[K, V]) measuredCall() {
	if m.fuse > 0 || m.meter != nil {
		return
	}
	defer func(reenter bool) { m.reenter, m.meter = reenter, nil }(m.reenter)
	n, call, chain := m.choose(m.keys), m.choose(3), m.subject.Stats().LongestChain
	number := m.newNumber(n)
	key, val, before := m.keyOf(n), m.kind.valueOf(number), make([]engine.View, len(m.dicts))
	hotSpot := chain                         // at most, once a shrink has merged buckets
	overloaded := make([]bool, len(m.dicts)) // now, or earlier in this pause and this rehash
	for i, d := range m.dicts {
		overloaded[i] = d.Pauses().Overridden() || d.Main.Exists() && d.Len() >= engine.ForcedLoad*min(d.Main.Cap(), d.Cap())
		before[i] = d.View
		if d.Shrinking() {
			hotSpot = max(hotSpot, chain<<(d.Main.Order()-d.Next.Order()))
		}
	}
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
		m.set(n, number)
	case 2:
		m.unset(n)
	}

	maxSteps, maxDestroys, steps, pages := min(len(m.dicts), 2), 2*(1+engine.DestroysPerCall), 0, 1
	if call == 1 && hotSpot >= engine.LongerChain {
		maxSteps += engine.StepsPerRound
	}
	var page, directory int // the largest
	for i, d := range m.dicts {
		for _, t := range []*table.Table{&before[i].Main, &before[i].Next, &d.Main, &d.Next} {
			if t.Exists() {
				page, directory = max(page, t.LargestPage()), max(directory, t.DirectoryBytes())
			}
		}
		took := stepsBetween(&before[i], &d.View)
		steps += took
		m.expect(took == 0 || !d.Pauses().Any() || call == 1 && (overloaded[i] || hotSpot >= engine.LongerChain), "entries moved under a pause", took)
		pages += 2 * took
		if d.Cap() > 2*before[i].Main.Cap() || before[i].Next.Exists() && before[i].Next.Cap() > 2*before[i].Main.Cap() {
			pages += took * chain
		}
		if d.Storage != nil && d.Storage.Log != nil && i == 0 {
			pages += engine.MaxCopies + engine.SharedMovesPerStep + 2*blocks.BlockBytes/table.PageBytes
		}
	}
	m.expect(steps <= maxSteps, "a call ran too many steps", steps)
	m.expect(m.meter.hashes <= 2+steps*chain+min(chain, engine.LongChain), "a call hashed too many keys", m.meter.hashes)
	m.expect(m.meter.destroys <= maxDestroys, "a call ran too many destroys", m.meter.destroys)
	if m.kind.allocates {
		m.meter.bytes -= bytesPerValue
	}
	// A page may get more nodes as it is copied, and comes with its part of the directory.
	m.expect(m.meter.bytes <= pages*(2*page+4*table.PageBytes)+2*directory, "a call allocated too much", m.meter.bytes)
}

// settle ends the last pauses, and checks that lookups then catch up on every pending resize.
func (m *machine[K, V]) settle() {
	for ; m.pauses > 0; m.pauses-- {
		m.dict.ResumeRehash()
	}
	m.veto = false
	if m.dict != nil && dict.ResizePolicy(testutil.EngineOf(m.dict).Policy()) != dict.ResizeEnable {
		m.dict.SetResizePolicy(dict.ResizeEnable)
	}
	unsettled := func(d *engine.Engine) bool {
		// A shrink may be declined, and Expand keeps its room.
		tooLarge := d.Main.Exists() && d.Sparse() && d.Main.Order() > d.Floor() && d.ShrinkBackoff() == 0
		return d.Next.Exists() || tooLarge || d.Main.Exists() && d.Len() > 2*d.Main.Cap()
	}
	for calls := 0; slices.ContainsFunc(m.dicts, unsettled) || m.hooked && len(m.owned) > 2*len(m.model); calls++ {
		m.expect(calls < 100_000, "lookups did not bring the memory back", m.subject.MemoryUsage())
		m.subject.Find(m.keyOf(calls % m.keys))
	}
}

// A faulty dict does something more in each Replace and Delete.
type faulty struct {
	*dict.Dict[thing, thing]
	fault func(*dict.Dict[thing, thing])
}

func (f faulty) Replace(key, val thing) bool {
	defer f.fault(f.Dict)
	return f.Dict.Replace(key, val)
}

func (f faulty) Delete(key thing) bool { defer f.fault(f.Dict); return f.Dict.Delete(key) }

// A panicker fails by panicking with its message.
type panicker struct{}

func (panicker) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

var hoard []byte

func TestTheMachineFindsPlantedFaults(t *testing.T) {
	defer measure.Alone()()
	for want, fault := range testutil.InOrder(map[string]func(*dict.Dict[thing, thing]){
		"too many steps":    func(d *dict.Dict[thing, thing]) { testutil.EngineOf(d).RunSteps(2) },
		"too many destroys": func(d *dict.Dict[thing, thing]) { testutil.EngineOf(d).Snapshots().RunDue(10) },
		"too many keys": func(d *dict.Dict[thing, thing]) {
			d.Sample(60)(func(key, _ thing) bool { d.Peek(key); return true })
		},
		"allocated too much": func(*dict.Dict[thing, thing]) {
			if chance.Below(20) == 0 {
				hoard = make([]byte, 1<<20)
			}
		},
		"under a pause": func(d *dict.Dict[thing, thing]) {
			if d.IsRehashing() && testutil.EngineOf(d).Pauses().Any() {
				testutil.EngineOf(d).StepInSpiteOfPauses()
			}
		},
		"memory back": func(d *dict.Dict[thing, thing]) { testutil.EngineOf(d).ForgetPendingResize() },
	}) {
		found := false
		for seed := uint64(0); seed < 500 && !found; seed++ {
			restore := chance.Replay(seed)
			m := hookedSubject(1<<30, false)(panicker{}, rand.New(rand.NewPCG(seed, 0)).IntN).(*machine[thing, thing])
			m.subject = faulty{m.dict, fault}
			cause := testutil.Recovered(func() {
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
