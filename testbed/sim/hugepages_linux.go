package sim

import (
	"runtime/debug"

	"golang.org/x/sys/unix"
)

// preferHugePages asks for pages of 2 MiB for the heap that so many stations will need. Go
// leaves that to the machine's default, which is often not to, and has no call for it. But advice
// outlives the object that it was given for, and the heap grows into freed room first.
func preferHugePages(stations int) {
	const piece, stationsEach, fewestPieces = 64 << 20, 320, 4
	pieces := make([][]byte, stations/stationsEach)
	if len(pieces) < fewestPieces {
		return
	}
	for i := range pieces {
		pieces[i] = make([]byte, piece)                 // It is never touched, and so takes no memory.
		_ = unix.Madvise(pieces[i], unix.MADV_HUGEPAGE) // Without them it is only slower.
	}
	debug.FreeOSMemory()
}
