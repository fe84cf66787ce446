package blocks

import "syscall"

// Both of these are only advice, so a failure does no harm.

// avoidHugePages spares a page fault the wait for the kernel to compact memory.
func avoidHugePages(memory []byte) { _ = syscall.Madvise(memory, syscall.MADV_NOHUGEPAGE) }

func discardPages(memory []byte) { _ = syscall.Madvise(memory, syscall.MADV_DONTNEED) }
