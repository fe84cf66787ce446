//go:build go1.25

package pause

import "weak"

// A reference leads from a cleanup to its Count. It is weak, or a struct that holds both a
// dict and its open iterator would never be collected.
type reference = weak.Pointer[Count]

func refer(c *Count) reference { return weak.Make(c) }
