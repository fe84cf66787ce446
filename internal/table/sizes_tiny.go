//go:build dict_tiny

package table

// The dict_tiny build tag makes pages and leaves so small that a test with a few dozen entries
// already uses several of each. See sizes.go for the meaning of the constants.
const (
	PageBytes = 256
	leafBits  = 1
)
