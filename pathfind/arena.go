package pathfind

const pageSize = 32

// arena holds values by index, with no pointers for the collector to follow. It grows by a page,
// so it neither copies nor keeps spare room. Index 0 is never handed out.
type arena[T any] struct {
	pages []*[pageSize]T
	end   int32 // of the indexes that have been used
	free  []int32
}

func newArena[T any]() arena[T] { return arena[T]{pages: []*[pageSize]T{{}}, end: 1} }

func (a *arena[T]) at(i int32) *T { return &a.pages[uint32(i)/pageSize][uint32(i)%pageSize] }

func (a *arena[T]) len() int { return int(a.end) - 1 - len(a.free) }

func (a *arena[T]) add(value T) int32 {
	i := a.end
	if n := len(a.free); n > 0 {
		i, a.free = a.free[n-1], a.free[:n-1]
	} else if a.end++; i%pageSize == 0 {
		a.pages = append(a.pages, new([pageSize]T))
	}
	*a.at(i) = value
	return i
}

// remove frees an index. Its value stays until the index is used again.
func (a *arena[T]) remove(i int32) { a.free = append(a.free, i) }
