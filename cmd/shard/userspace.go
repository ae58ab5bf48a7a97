//go:build !lean

package main

import (
	"github.com/shar-mesh/shar/internal/daemon"
	"github.com/shar-mesh/shar/internal/userspace"
)

// This file alone links gVisor into shard.
func init() { daemon.OpenUserspace = userspace.Open }
