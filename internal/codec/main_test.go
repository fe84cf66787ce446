package codec_test

import (
	"testing"

	"github.com/dict/dict/internal/testutil"
)

func TestMain(m *testing.M) { testutil.Main(m) }
