package testutil

// The calls on a single key, by number, for the tests that choose among them at random.
const (
	AddCall = iota
	DeleteCall
	ReplaceCall
	AddOrFindCall
	FindCall
	UnlinkCall
	UpdateCall

	KeyCalls // how many there are
)
