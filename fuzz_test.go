package dict

import (
	"math/rand/v2"
	"testing"
)

// FuzzCalls decodes bytes into the choices of a machine. Build it with the
// dict_tiny tag, so that a few dozen entries cross pages and leaves.
func FuzzCalls(f *testing.F) {
	source := rand.NewChaCha8([32]byte{})
	for i := range 4 * len(subjects) {
		choices := make([]byte, 200)
		_, _ = source.Read(choices)
		f.Add(uint8(i), choices)
	}
	f.Fuzz(func(t *testing.T, subject uint8, choices []byte) {
		defer seedRandom(uint64(subject))()
		choices = choices[:min(len(choices), 300)]
		choose := func(n int) (choice int) {
			for span := 1; span < n && len(choices) > 0; span <<= 8 {
				choice, choices = choice<<8|int(choices[0]), choices[1:]
			}
			return choice % n
		}
		m := subjects[int(subject)%len(subjects)].make(t, choose)
		for len(choices) > 0 {
			m.call()
			m.check()
		}
		m.finish()
	})
}
