package topology

import "fmt"

// Load makes the graph that spec names.
func Load(spec string, seed uint64) (*Graph, error) {
	if g, err := generate(spec, seed); g != nil || err != nil {
		return g, err
	}
	return nil, fmt.Errorf("%q is not a topology: use %s", spec, generatorNames)
}
