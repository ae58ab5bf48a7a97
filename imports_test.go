package shar_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/shar-mesh/shar"

// Patterns match whole import paths, which for this module's packages start with "./".
const (
	modules  = `\./|\./(pathfind|clusterform|clusterdiscovery|dataforward|locserver)`
	core     = modules + `|\./internal/core/.*`
	pure     = core + `|\./internal/ip/.*`
	ours     = `\./.*`
	testbed  = `\./testbed/.*|\./internal/dev/.*`
	system   = `net|net/http.*|os(/.*)?|io/(fs|ioutil)|log|path/filepath|syscall|golang.org/x/sys/.*|github.com/vishvananda/.*`
	gVisor   = `gvisor.dev/.*`
	gossip   = `github.com/hashicorp/.*`
	plotting = `gonum.org/v1/plot.*`
	browser  = `github.com/chromedp/.*`
	anything = `.*`
)

// rule says that some packages may not import others, but for the exceptions.
type rule struct {
	why                string
	packages, but      string
	mayNotUse, butMay  string
	notEvenThroughOurs bool
}

var rules = []rule{
	{why: "the core does no I/O", packages: core, but: `\./internal/core/stationtest`, mayNotUse: system},
	{why: "the packet code does no I/O", packages: `\./internal/ip/.*`, mayNotUse: system},
	{why: "a node is given its device and socket", packages: `\./internal/node`, mayNotUse: system},
	{why: "the core lies at the bottom", packages: pure, mayNotUse: ours, butMay: pure},
	{why: "a node knows no host", packages: `\./internal/node`, mayNotUse: ours, butMay: pure + `|\./internal/service/directory|\./internal/text/.*`},
	{why: "gVisor stays in one package", packages: anything, but: `\./internal/netstack`, mayNotUse: gVisor},
	{why: "a build can leave gVisor out", packages: anything, but: `\./internal/(netstack|userspace)|\./sharnet.*|\./cmd/shard`, mayNotUse: gVisor, notEvenThroughOurs: true},
	{why: "memberlist serves groups", packages: anything, but: `\./internal/service/groups`, mayNotUse: gossip},
	{why: "the product does not need its testbed", packages: anything, but: testbed + `|\./cmd/shard`, mayNotUse: testbed},
	{why: "only figures are plotted", packages: anything, but: `\./testbed/figures`, mayNotUse: plotting},
	{why: "only a test drives a browser", packages: anything, mayNotUse: browser},
	{
		why: "a program with a node in it stays small", packages: `\./sharnet`, notEvenThroughOurs: true,
		mayNotUse: gossip + `|github.com/(spf13|google/nftables).*|\./internal/(daemon|admin).*|\./tun`,
	},
}

func matches(pattern, text string) bool {
	return pattern != "" && regexp.MustCompile("^(?:"+pattern+")$").MatchString(text)
}

// readImports maps each package to what its files import, on any system. Tests are left out.
func readImports(t *testing.T) map[string]map[string]bool {
	imports := map[string]map[string]bool{}
	err := filepath.WalkDir(".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		pkg := "./" + strings.TrimPrefix(path.Dir(name), ".")
		if imports[pkg] == nil {
			imports[pkg] = map[string]bool{}
		}
		for _, spec := range file.Imports {
			imported := strings.Trim(spec.Path.Value, `"`)
			if rest, ok := strings.CutPrefix(imported, module); ok {
				imported = "./" + strings.TrimPrefix(rest, "/")
			}
			imports[pkg][imported] = true
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return imports
}

func TestImports(t *testing.T) {
	imports := readImports(t)
	for _, r := range rules {
		applied := false
		for pkg := range imports {
			if !matches(r.packages, pkg) || matches(r.but, pkg) {
				continue
			}
			applied = true
			for users := []string{pkg}; len(users) > 0; users = users[1:] {
				for imported := range imports[users[0]] {
					if matches(r.mayNotUse, imported) && !matches(r.butMay, imported) {
						t.Errorf("%s: %s imports %s, but %s", pkg, users[0], imported, r.why)
					}
				}
				if r.notEvenThroughOurs && users[0] == pkg {
					users = append(users, reachable(imports, pkg)...)
				}
			}
		}
		if !applied {
			t.Errorf("no package is left to which this applies: %s", r.why)
		}
	}
}

// reachable lists this module's packages that one depends on.
func reachable(imports map[string]map[string]bool, pkg string) []string {
	found := []string{pkg}
	for i := 0; i < len(found); i++ {
		for imported := range imports[found[i]] {
			if imports[imported] != nil && !slices.Contains(found, imported) {
				found = append(found, imported)
			}
		}
	}
	return found[1:]
}

func TestTheArchitecturePageNamesEveryPackage(t *testing.T) {
	page, err := os.ReadFile("docs/architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, pkg := range slices.Sorted(maps.Keys(readImports(t))) {
		if pkg != "./" && !regexp.MustCompile("[`/]"+path.Base(pkg)+"/?`").Match(page) {
			t.Errorf("docs/architecture.md does not name %s", pkg)
		}
	}
}
