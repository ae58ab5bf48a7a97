//go:build !linux

package guests

// The config refuses --guests on these systems.
const filterByTable, withoutTrial = 0, 0
