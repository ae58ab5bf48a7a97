//go:build !lean

package main

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/admin/meshmap"
	"github.com/shar-mesh/shar/internal/admin/metrics"
	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/dev/testenv"
)

const (
	listingPath = "../../docs/promised.txt"
	addCommand  = "go test ./cmd/shard -run TestPromised -promise"
)

var promise = flag.Bool("promise", false, "add what is new to the listing; nothing is ever taken out")

// listing is a set of lines.
type listing map[string]bool

func (l listing) add(words ...string) {
	l[strings.Join(strings.Fields(strings.Join(words, " ")), " ")] = true
}

func (l listing) sorted() []string { return slices.Sorted(maps.Keys(l)) }

func TestPromised(t *testing.T) {
	t.Setenv("SHARD_SOCKET", "")
	now, promised := listing{}, listing{}
	now.addCommands()
	now.addHTTP()
	testenv.Check(t, now.addSource("../.."))
	text, err := os.ReadFile(listingPath)
	testenv.Check(t, err)
	for line := range strings.Lines(string(text)) {
		promised.add(line)
	}
	for _, line := range promised.sorted() {
		if !now[line] {
			t.Errorf("promised, but removed or changed: %s\n\tBring it back, and put anything new beside it: see docs/compatibility.md.", line)
		}
	}
	var added []string
	for _, line := range now.sorted() {
		if !promised[line] {
			added, promised[line] = append(added, line), true
		}
	}
	if *promise {
		testenv.Check(t, os.WriteFile(listingPath, []byte(strings.Join(promised.sorted(), "\n")+"\n"), 0o644))
	} else if len(added) > 0 {
		t.Errorf("not yet listed:\n%s\nTo promise them for good, run: %s", strings.Join(added, "\n"), addCommand)
	}
}

func (l listing) addCommands() {
	visit(newRoot(), func(cmd *cobra.Command) {
		l.add("command", cmd.Parent().CommandPath(), cmd.Use)
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			name := "--" + f.Name
			l.add("flag", cmd.CommandPath(), name, fmt.Sprintf("default %q", f.DefValue))
			if f.NoOptDefVal != "" {
				l.add("flag", cmd.CommandPath(), name, "alone means", f.NoOptDefVal)
			}
			if f.Shorthand != "" {
				l.add("flag", cmd.CommandPath(), name, "short -"+f.Shorthand)
			}
			if kind := f.Value.Type(); strings.Contains(kind, "|") {
				for word := range strings.SplitSeq(kind, "|") {
					l.add("flag", cmd.CommandPath(), name, "takes", word)
				}
			}
			if _, never := f.Annotations[string(config.NotInFile)]; cmd.CommandPath() == "shard run" && !never {
				l.add("config", f.Name)
			}
		})
	})
	l.add("environment", config.KeyVariable)
}

func (l listing) addHTTP() {
	l.add("http map", meshmap.Route)
	l.add("http metrics", metrics.Route)
	var text strings.Builder
	metrics.Write(&text, control.Status{}, nil)
	for line := range strings.Lines(text.String()) {
		if name, ok := strings.CutPrefix(line, "# TYPE "); ok {
			l.add("metric", name)
		} else if series, _, _ := strings.Cut(line, " "); strings.Contains(series, "{") {
			l.add("metric", series)
		}
	}
}
