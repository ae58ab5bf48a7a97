package lineage

import (
	"testing"

	"github.com/shar-mesh/shar"
)

func TestADeputysNameIsNewButOfTheSameRoot(t *testing.T) {
	lives := []uint32{1, 0xffff, 0x10000, 0x1ffff, 0xabcd1234, 0xffffffff}
	for _, life := range lives {
		for _, deputy := range lives {
			head := shar.Station{ID: 256, Life: life}
			next := Next(head, shar.Station{ID: 3, Life: deputy})
			if next == head || next.Life == 0 || Root(1, next) != Root(1, head) || Root(0, next) == Root(0, head) {
				t.Errorf("%x follows %x", next, head)
			}
		}
	}
	head := shar.Station{ID: 256, Life: 0x10001}
	if Next(head, shar.Station{Life: 7}) == Next(head, shar.Station{Life: 8}) || Root(1, head) == Root(1, shar.Station{ID: 256, Life: 0x20001}) {
		t.Error("two deputies, or a head and its restart, cannot be told apart")
	}
}
