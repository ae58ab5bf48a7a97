// Command figures remakes the tables and plots of the manual from the simulator.
// Run it from the root of a clone:
//
//	go run ./testbed/figures scale
//	go run ./testbed/figures -maps DIR comparison
//	go run ./testbed/figures air
//
// A page's tables stand between marks such as <!-- size --> and <!-- end -->.
package main

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/shar-mesh/shar/testbed/sim"
)

var (
	mapDir = flag.String("maps", "", "the `folder` with the freifunk-*.json maps; without it their tables stay as they are")
	cache  = flag.String("cache", "", "keep each run's report in this `folder`, so that a stopped job can go on")
	only   = flag.String("only", "", "remake only the part with this `name`")
)

// part is one table of a page, and the plots that go with it.
type part struct {
	name string
	make func() [][]string
}

var pages = map[string][]part{
	"air":        {{"air", onAir}}, // only a plot
	"scale":      {{"fanout", byFanout}, {"maps", onMaps}, {"size", bySize}, {"holdings", holdings}, {"changes", byEvent}},
	"comparison": {{"wang-cai", wangAndCai}, {"size", rivalsBySize}, {"maps", rivalsOnMaps}},
}

func main() {
	log.SetFlags(0)
	flag.Parse()
	parts := pages[flag.Arg(0)]
	if parts == nil || flag.NArg() != 1 {
		log.Fatal("name one page after the flags: scale, comparison or air")
	}
	for _, p := range parts {
		if *only != "" && *only != p.name {
			continue
		}
		if rows := p.make(); rows != nil {
			check(replace(filepath.Join("docs", flag.Arg(0)+".md"), p.name, rows))
		}
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func replace(page, name string, rows [][]string) error {
	text, err := os.ReadFile(page)
	if err != nil {
		return fmt.Errorf("%w: run this from the root of the clone", err)
	}
	rows = slices.Insert(rows, 1, slices.Repeat([]string{"---"}, len(rows[0])))
	table := "<!-- " + name + " -->\n"
	for _, row := range rows {
		table += "| " + strings.Join(row, " | ") + " |\n"
	}
	marked := regexp.MustCompile(`(?s)<!-- ` + name + ` -->.*?<!-- end -->`)
	if !marked.Match(text) {
		return errors.New(page + " has no mark for the table " + name)
	}
	return os.WriteFile(page, marked.ReplaceAllLiteral(text, []byte(table+"<!-- end -->")), 0o644)
}

// reports has the runs so far, since several tables draw on the same ones.
var reports = map[string]*sim.Report{}

func simulate(opts sim.Options) *sim.Report {
	name := fmt.Sprintf("%s %s seed %d fanout %d pairs %d lossless %v radio %v changes %v flows %v", filepath.Base(opts.Topology),
		opts.Protocol, opts.Seed, opts.Fanout, opts.Pairs, opts.Lossless, opts.Radio, opts.Changes, opts.Flows)
	if opts.OneStart {
		name += " one start"
	}
	if reports[name] == nil {
		reports[name] = cached(name, func() *sim.Report {
			report, err := sim.Run(context.Background(), opts)
			check(err)
			return report
		})
	}
	return reports[name]
}

// cached computes a result, unless the cache has one of that name.
func cached[T any](name string, compute func() T) (result T) {
	file := filepath.Join(*cache, fmt.Sprintf("%.8x.json", sha256.Sum256([]byte(name))))
	if text, err := os.ReadFile(file); *cache != "" && err == nil {
		check(json.Unmarshal(text, &result))
		return result
	}
	log.Print(name)
	if result = compute(); *cache != "" {
		text, err := json.Marshal(result)
		check(errors.Join(err, os.MkdirAll(*cache, 0o755), os.WriteFile(file, text, 0o644)))
	}
	return result
}

func mapFile(name string) string {
	return filepath.Join(*mapDir, "freifunk-"+strings.ToLower(name)+".json")
}

func cells(format string, v ...any) []string { return strings.Split(fmt.Sprintf(format, v...), "|") }
