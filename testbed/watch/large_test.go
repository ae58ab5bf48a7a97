package watch

import (
	"context"
	"fmt"
	"net/http/httptest"
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/meshmap"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/testbed/internal/layout"
	"github.com/shar-mesh/shar/testbed/topology"
)

const markup = `<img src=x onerror="document.title='ran'">`

// still is a mesh that never changes, and in which all nodes are neighbours.
type still struct{ mesh meshmap.Mesh }

func (s still) Mesh(context.Context) (meshmap.Mesh, error) { return s.mesh, nil }

func (still) Path(_ context.Context, from, to shar.ID) (meshmap.Path, error) {
	return meshmap.Path{Nodes: []shar.ID{from, to}, Reached: true, Method: markup}, nil
}

// serveThousand makes up clusters by squares of the plane.
func serveThousand(tb testing.TB) (*httptest.Server, meshmap.Mesh) {
	g, err := topology.Load("geo:1000", 1)
	testenv.Check(tb, err)
	mesh, heads := meshmap.Mesh{Title: markup}, map[[3]int]shar.ID{}
	for i, at := range layout.Of(g) {
		n := meshmap.Node{ID: g.Nodes[i].ID, HID: shar.HID{g.Nodes[i].ID}, X: at.X, Y: at.Y}
		for _, side := range []int{3, 9} {
			square := [3]int{side, int(at.X) / side, int(at.Y) / side}
			if heads[square] == 0 {
				heads[square] = n.ID
			}
			n.HID = append(n.HID, heads[square])
		}
		mesh.Nodes = append(mesh.Nodes, n)
	}
	mesh.Nodes[0].Name = markup
	for _, k := range g.Links {
		mesh.Links = append(mesh.Links, meshmap.Link{A: g.Nodes[k.A].ID, B: g.Nodes[k.B].ID, State: meshmap.Up})
	}
	server := httptest.NewServer(meshmap.Handler(still{mesh}))
	tb.Cleanup(server.Close)
	return server, mesh
}

func TestAThousandNodesAndNamesThatLookLikeMarkup(t *testing.T) {
	server, mesh := serveThousand(t)
	b := browse(t, server.URL)
	b.await(fmt.Sprintf("scene.nodes.size == %d", len(mesh.Nodes)))
	b.click(mesh.Nodes[1].ID)
	b.click(mesh.Nodes[0].ID)
	for _, id := range []string{"title", "hover", "path"} {
		b.awaitText(id, markup)
	}
	b.await(`document.images.length == 0 && document.title == "SHAR map"`)
	b.shoot("thousand")

	b.run(`scene.paint(); window.before = scene.canvas.toDataURL();
		level.selectedIndex = 1; level.dispatchEvent(new Event("change"))`)
	b.await(`scene.level == 1 && scene.canvas.toDataURL() != before`)

	server.Close()
	b.awaitText("problem", "Not live")
}

// BenchmarkFrame pans and paints. Reading a pixel back makes the browser finish.
func BenchmarkFrame(b *testing.B) {
	server, _ := serveThousand(b)
	tab := browse(b, server.URL)
	const frames = 100
	var took float64
	for b.Loop() {
		took += evaluate[float64](tab, fmt.Sprintf(`{
			const began = performance.now();
			for (let i = 0; i < %d; i++) { scene.pan(i %% 2 ? 3 : -3, 0); scene.paint(); scene.pen.getImageData(0, 0, 1, 1) }
			performance.now() - began }`, frames))
	}
	b.ReportMetric(took/float64(b.N*frames), "ms/frame")
}
