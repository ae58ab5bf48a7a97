// Package footprint measures the heap that a value keeps alive, by following its
// pointers. So a new field is counted without anyone having to remember it.
//
// It counts capacities, the allocator's rounding, and each object once. It cannot see
// what a closure has captured, or the room that a map has kept from when it was fuller.
//
// Other goroutines may be at work meanwhile. An atomic.Pointer is loaded atomically, and
// a struct with a sync.Mutex is read under it. The objects that a field with the tag
// `footprint:"shallow"` points to are counted, but not read.
package footprint

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"unsafe"
)

// Nobody is the part of what is not to be counted.
const Nobody = -1

// Measure returns the bytes of each of n parts. An object belongs to the part that owners
// gives for the type of the pointer to it, or else to that of the object that it was reached
// from. What two parts share counts for the lower. The roots start in the last part.
func Measure(n int, owners map[reflect.Type]int, roots ...any) []int {
	w := walker{owners: owners, todo: make([][]reflect.Value, n), seen: map[visit]bool{}, part: n - 1}
	for _, root := range roots {
		w.walk(reflect.ValueOf(root))
	}
	for {
		w.part = slices.IndexFunc(w.todo, func(list []reflect.Value) bool { return len(list) > 0 })
		if w.part < 0 {
			return w.sum()
		}
		list := w.todo[w.part]
		w.todo[w.part] = nil
		for _, v := range list {
			w.walk(v)
		}
	}
}

type walker struct {
	owners  map[reflect.Type]int
	todo    [][]reflect.Value // by part, the pointers to it that others hold
	seen    map[visit]bool
	spans   []span
	part    int
	shallow bool
}

type visit struct {
	at  uintptr
	len int
	typ reflect.Type
}

// span is an object, or the piece of one that a pointer or a slice shows.
type span struct {
	from, to uintptr
	part     int
	// known is the size of an object whose extent cannot be seen, or 0.
	known    int
	pointers bool
}

// note records n values at an address, and reports whether they are yet to be read.
func (w *walker) note(at uintptr, n, room int, t reflect.Type) bool {
	key, pointers := visit{at, n, t}, hasPointers(t)
	if at == 0 || room == 0 || t.Size() == 0 || w.seen[key] {
		return false
	}
	w.spans = append(w.spans, span{from: at, to: at + uintptr(room)*t.Size(), part: w.part, pointers: pointers})
	if !pointers || (w.shallow && t.Kind() != reflect.Pointer) {
		return false
	}
	w.seen[key] = true
	return true
}

// walk counts what a value points to.
func (w *walker) walk(v reflect.Value) {
	t := v.Type()
	part, owned := w.owners[t]
	if !hasPointers(t) || part == Nobody {
		return
	}
	switch t.Kind() {
	case reflect.Pointer:
		if owned && part != w.part && !w.shallow {
			w.todo[part] = append(w.todo[part], reflect.NewAt(t.Elem(), v.UnsafePointer()))
		} else if w.note(v.Pointer(), 1, 1, t.Elem()) {
			w.walk(v.Elem())
		}
	case reflect.String:
		w.note(v.Pointer(), v.Len(), v.Len(), reflect.TypeFor[byte]())
	case reflect.Slice, reflect.Array:
		if t.Kind() == reflect.Array || w.note(v.Pointer(), v.Len(), v.Cap(), t.Elem()) {
			for i := range v.Len() {
				w.walk(v.Index(i))
			}
		}
	case reflect.Interface:
		if !v.IsNil() {
			w.walk(v.Elem())
		}
	case reflect.Map:
		w.walkMap(v)
	case reflect.Struct:
		w.walkStruct(v)
	}
}

func (w *walker) walkMap(v reflect.Value) {
	t := v.Type()
	key := visit{at: v.Pointer(), typ: t}
	if v.IsNil() || w.seen[key] {
		return
	}
	w.seen[key] = true
	w.spans = append(w.spans, span{from: key.at, to: key.at + 1, part: w.part, known: mapSize(t, v.Len())})
	if hasPointers(t.Key()) || hasPointers(t.Elem()) {
		for entry := v.MapRange(); entry.Next(); {
			w.walk(entry.Key())
			w.walk(entry.Value())
		}
	}
}

func (w *walker) walkStruct(v reflect.Value) {
	t := v.Type()
	if t.PkgPath() == "sync/atomic" && strings.HasPrefix(t.Name(), "Pointer[") {
		// Its first field is a [0]*T, and its only word the pointer.
		w.walk(reflect.NewAt(t.Field(0).Type.Elem().Elem(), atomic.LoadPointer((*unsafe.Pointer)(v.Addr().UnsafePointer()))))
		return
	}
	for i := range t.NumField() {
		if f := v.Field(i); f.Type() == reflect.TypeFor[sync.Mutex]() && f.CanAddr() {
			mu := (*sync.Mutex)(f.Addr().UnsafePointer())
			mu.Lock()
			defer mu.Unlock()
		}
	}
	outer := w.shallow
	for i := range t.NumField() {
		if f := v.Field(i); hasPointers(f.Type()) {
			w.shallow = outer || t.Field(i).Tag.Get("footprint") == "shallow"
			w.walk(f)
		}
	}
	w.shallow = outer
}

// sum joins the spans that overlap, since they show one object.
func (w *walker) sum() []int {
	bytes := make([]int, len(w.todo))
	slices.SortFunc(w.spans, func(a, b span) int { return cmp.Compare(a.from, b.from) })
	for rest := w.spans; len(rest) > 0; {
		s := rest[0]
		for rest = rest[1:]; len(rest) > 0 && rest[0].from < s.to; rest = rest[1:] {
			s.to, s.part, s.pointers = max(s.to, rest[0].to), min(s.part, rest[0].part), s.pointers || rest[0].pointers
		}
		bytes[s.part] += cmp.Or(s.known, allocated(int(s.to-s.from), s.pointers))
	}
	return bytes
}
