package footprint

import (
	"reflect"
	"runtime/metrics"
	"slices"
	"sync"
)

// How Go lays memory out. The tests compare the result with the runtime's own count.
const (
	pageSize = 8192
	// An object with pointers that is larger than headerAbove has a header.
	headerAbove, headerSize = 512, 8
	// A map has tables of up to tableSlots slots, in groups with a control byte for each.
	mapHead, tableHead     = 48, 32
	groupSlots, tableSlots = 8, 1024
)

// sizeClasses lists the sizes that small objects are rounded up to.
var sizeClasses = sync.OnceValue(func() (classes []int) {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs-by-size:bytes"}}
	metrics.Read(sample)
	bounds := sample[0].Value.Float64Histogram().Buckets
	for _, next := range bounds[1 : len(bounds)-1] {
		classes = append(classes, int(next)-1)
	}
	return classes
})

// allocated returns what an object of a size takes.
func allocated(size int, pointers bool) int {
	classes, small := sizeClasses(), size
	if pointers && size > headerAbove {
		small += headerSize
	}
	if i, _ := slices.BinarySearch(classes, small); i < len(classes) {
		return classes[i]
	}
	return (size + pageSize - 1) / pageSize * pageSize
}

// mapSize returns what a map takes that has grown to n entries. It doubles when 7/8 full.
func mapSize(t reflect.Type, n int) int {
	if n == 0 {
		return mapHead
	}
	align := max(t.Key().Align(), t.Elem().Align())
	slot := (int(t.Key().Size()+t.Elem().Size()) + align - 1) / align * align
	pointers := hasPointers(t.Key()) || hasPointers(t.Elem())
	if n <= groupSlots {
		return mapHead + allocated(groupSlots*(1+slot), pointers)
	}
	slots := 2 * groupSlots
	for n > slots*7/8 {
		slots *= 2
	}
	each := min(slots, tableSlots)
	return mapHead + slots/each*(tableHead+allocated(each*(1+slot), pointers))
}

var pointerTypes sync.Map // of reflect.Type to bool

func hasPointers(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Array:
		return t.Len() > 0 && hasPointers(t.Elem())
	case reflect.Struct:
		if has, known := pointerTypes.Load(t); known {
			return has.(bool)
		}
		has := false
		for i := range t.NumField() {
			has = has || hasPointers(t.Field(i).Type)
		}
		pointerTypes.Store(t, has)
		return has
	}
	return t.Kind() > reflect.Complex128
}
