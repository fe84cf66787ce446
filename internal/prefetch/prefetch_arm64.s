//go:build gc && !purego

#include "textflag.h"

// func Line(p unsafe.Pointer)
TEXT ·Line(SB), NOSPLIT, $0-8
	MOVD p+0(FP), R0
	PRFM (R0), PLDL1KEEP
	RET

// func TwoLines(p unsafe.Pointer)
TEXT ·TwoLines(SB), NOSPLIT, $0-8
	MOVD p+0(FP), R0
	PRFM (R0), PLDL1KEEP
	PRFM 64(R0), PLDL1KEEP
	RET

// func fivePlaces(p unsafe.Pointer, last int)
TEXT ·fivePlaces(SB), NOSPLIT, $0-16
	MOVD p+0(FP), R0
	MOVD last+8(FP), R1
	PRFM (R0), PLDL1KEEP
	ADD  R1, R0, R2
	PRFM (R2), PLDL1KEEP
	ASR  $2, R1
	ADD  R1, R0
	PRFM (R0), PLDL1KEEP
	ADD  R1, R0
	PRFM (R0), PLDL1KEEP
	ADD  R1, R0
	PRFM (R0), PLDL1KEEP
	RET
