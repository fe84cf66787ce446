//go:build gc && !purego

#include "textflag.h"

// func Line(p unsafe.Pointer)
TEXT ·Line(SB), NOSPLIT, $0-8
	MOVQ       p+0(FP), AX
	PREFETCHT0 (AX)
	RET

// func TwoLines(p unsafe.Pointer)
TEXT ·TwoLines(SB), NOSPLIT, $0-8
	MOVQ       p+0(FP), AX
	PREFETCHT0 (AX)
	PREFETCHT0 64(AX)
	RET

// func fivePlaces(p unsafe.Pointer, last int)
TEXT ·fivePlaces(SB), NOSPLIT, $0-16
	MOVQ       p+0(FP), AX
	MOVQ       last+8(FP), BX
	PREFETCHT0 (AX)
	PREFETCHT0 (AX)(BX*1)
	SARQ       $2, BX
	ADDQ       BX, AX
	PREFETCHT0 (AX)
	PREFETCHT0 (AX)(BX*1)
	PREFETCHT0 (AX)(BX*2)
	RET
