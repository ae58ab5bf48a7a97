//go:build !lean

package version

// Lean says that this is the build for small routers, made with -tags lean.
const Lean = false
