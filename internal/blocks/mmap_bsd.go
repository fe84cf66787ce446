//go:build darwin || freebsd || netbsd || dragonfly

package blocks

import "syscall"

func avoidHugePages([]byte) {}

// discardPages only gives advice, so a failure does no harm.
func discardPages(memory []byte) {
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, addressOf(memory), uintptr(len(memory)), syscall.MADV_FREE)
}
