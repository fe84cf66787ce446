//go:build !go1.25

package pause

// In Go 1.24 a weak pointer to a global variable is fatal, and a dict may be one.
type reference struct{ count *Count }

func refer(c *Count) reference { return reference{c} }

func (r reference) Value() *Count { return r.count }
