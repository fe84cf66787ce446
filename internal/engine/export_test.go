package engine

// This file gives the tests, which must be outside the package in order to import dict, access to
// what is not exported.

const (
	CachedBytes        = cachedBytes
	CallsPerRetry      = callsPerRetry
	ForcedLoad         = forcedLoad
	LongChain          = longChain
	LongerChain        = longerChain
	MaxCopies          = maxCopies
	SharedMovesPerStep = sharedMovesPerStep
	Sparseness         = sparseness
	StatsBatch         = statsBatch
)

func (e *Engine) Policy() Policy       { return e.resize.policy }
func (e *Engine) Floor() uint8         { return e.resize.floor }
func (e *Engine) ShrinkBackoff() uint8 { return e.resize.shrinkBackoff }
func (p Pauses) Overridden() bool      { return p.e.pauses.Overridden() }
func (s Snapshots) RunDue(n int)       { s.runDue(n) }

// StepInSpiteOfPauses plants a fault.
func (e *Engine) StepInSpiteOfPauses() {
	e.resizer().step()
	e.choosePaths()
}

// ForgetPendingResize plants a fault.
func (e *Engine) ForgetPendingResize() {
	e.resizer().setPending(false)
	e.choosePaths()
}
