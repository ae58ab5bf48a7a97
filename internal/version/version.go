// Package version says which build of shard this is.
package version

import (
	"fmt"
	"runtime/debug"
)

// Latest is the newest release whose source this tree holds. Raise it in the
// commit that gets the release's tag.
const Latest = "v0.2.0"

// release is set by a packaged build:
//
//	go build -ldflags "-X github.com/shar-mesh/shar/internal/version.release=v1.2.3"
var release string

// String is the release that was built, or else the version that the go command
// worked out from the clone: its tag, or a pseudo-version that names the commit.
// A build that was told neither, as with -buildvcs=false or from an archive, is
// Latest with "+source": that release, and whatever has been changed since.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return Latest + "+source"
}

// LeftOut is the lean build's answer when it is asked for a command or a flag that it lacks.
func LeftOut(what string) error {
	return fmt.Errorf("this lean build of shard leaves out %s: use the full build for that", what)
}
