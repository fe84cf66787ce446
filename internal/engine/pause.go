package engine

import "github.com/dict/dict/internal/pause"

// Pauses begins and ends the pauses of one Engine. While there is any, rehash steps do not run,
// and a resize that falls due is left pending. The file grow.go has the exceptions.
type Pauses struct{ e *Engine }

// Pauses returns the pauses of e.
func (e *Engine) Pauses() Pauses { return Pauses{e} }

// Any reports whether the dict is paused.
func (p Pauses) Any() bool {
	x := p.e.extras.Load()
	return p.e.pauses.Len() > 0 || x != nil && x.leases.Len() > 0
}

// Loops returns how many loops are under way. It counts all manual pauses as one more.
func (p Pauses) Loops() int { return p.e.pauses.Len() }

// BeginLoop starts the pause of a loop. It may be called under a read lock.
func (p Pauses) BeginLoop() {
	p.forgetOverride()
	p.e.pauses.Begin()
}

// EndLoop ends the pause of a loop. It may be called under a read lock.
func (p Pauses) EndLoop() { p.e.pauses.End() }

// BeginManual starts a pause for PauseRehash.
//
//go:noinline
func (p Pauses) BeginManual() {
	p.forgetOverride()
	p.e.pauses.BeginManual()
}

// EndManual ends a pause for ResumeRehash. It panics if there is none.
//
//go:noinline
func (p Pauses) EndManual() {
	ended := p.e.pauses.EndManual()
	if !ended {
		panic("dict: ResumeRehash without a pause; call it once for each PauseRehash")
	}
}

// beginLease starts the pause of a safe iterator.
func (p Pauses) beginLease(lease *pause.Lease) {
	p.forgetOverride()
	lease.Begin(p.e.needExtras().leases)
}

// forgetOverride comes before each new pause. An override applies only to the pauses that were
// in force at the time, so it must not carry over once all of those have ended.
func (p Pauses) forgetOverride() {
	if p.e.pauses.Overridden() && !p.Any() {
		p.e.pauses.Restore()
	}
}
