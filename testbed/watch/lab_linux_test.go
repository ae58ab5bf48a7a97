package watch

import (
	"bufio"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/testbed/lab"
)

var spec = flag.String("lab", "grid:4x4", "the topology that the map is tested on")

// serve runs a command of shard that serves a map, and returns the map's address.
func serve(t *testing.T, args ...string) string {
	cmd := exec.Command(labtest.Binary(t), append(args, "--listen", "127.0.0.1:0")...)
	out, err := cmd.StdoutPipe()
	testenv.Check(t, err)
	testenv.Check(t, cmd.Start())
	t.Cleanup(func() {
		testenv.Check(t, cmd.Process.Signal(syscall.SIGINT))
		testenv.Check(t, cmd.Wait())
	})
	url, err := bufio.NewReader(out).ReadString('\n')
	testenv.Check(t, err)
	return strings.TrimSpace(url)
}

func TestTheMapShowsACutAndItsRepair(t *testing.T) {
	l := labtest.Up(t, *spec, lab.Options{Fanout: 8})
	url := serve(t, "lab", "map", "--name", l.Name())
	b := browse(t, url)
	b.await(`scene.links.every((link) => link.state == "up")`)
	corners := evaluate[[]shar.ID](b, `[...scene.nodes.values()].sort((a, b) => a.x + a.y - b.x - b.y).map((n) => n.id)`)
	from, to := corners[0], corners[len(corners)-1]
	b.click(from)
	b.click(to)
	const whole = `scene.path.length > 2 && !scene.path.includes(0) && scene.path.at(-1) == scene.picked[1] && scene.path`
	var path []shar.ID
	testenv.Eventually(t, "a path is drawn", func() bool {
		path = evaluate[[]shar.ID](b, whole+" || []")
		return len(path) > 0
	})
	if path[0] != from {
		t.Fatalf("the path from %d is %v", from, path)
	}

	x, y := path[len(path)/2-1], path[len(path)/2]
	testenv.Check(t, l.Cut(x, y))
	b.awaitText("events", "is cut")
	b.await(fmt.Sprintf(`%s && scene.path[scene.path.indexOf(%d) + 1] != %d`, whole, x, y))
	b.shoot("lab")
	testenv.Check(t, l.Heal(x, y))
	b.await(`scene.links.every((link) => link.state == "up")`)

	t.Run("one node's view", func(t *testing.T) {
		self := l.Graph().Nodes[0].ID
		b := browse(t, serve(t, "map", "--socket", l.Socket(self)))
		b.awaitText("title", fmt.Sprint("Node ", self))
		b.await(fmt.Sprintf(`(() => {
			const drawn = [], fill = scene.pen.fillText;
			scene.pen.fillText = (text) => drawn.push(text);
			scene.paint();
			scene.pen.fillText = fill;
			return drawn.some((text) => text.startsWith("this node: %d "));
		})()`, self))
		for _, text := range []string{"Neighbors", "Clusters", "Routes"} {
			b.awaitText("tables", text)
		}
		far := evaluate[shar.ID](b, `[...scene.nodes.values()].sort((a, b) => Math.hypot(b.x, b.y) - Math.hypot(a.x, a.y))[0].id`)
		b.run(fmt.Sprintf(`from.value = %d; to.value = %d`, self, far))
		b.awaitText("path", fmt.Sprintf("routes: %d → ", self))
		b.shoot("node")
	})

	testenv.Check(t, l.Kill(x))
	b.await(fmt.Sprintf(`scene.nodes.get(%d).down`, x))

	for _, c := range []struct {
		method, host string
		want         int
	}{{http.MethodGet, "other.example", http.StatusForbidden}, {http.MethodPost, "localhost", http.StatusMethodNotAllowed}} {
		request, err := http.NewRequest(c.method, url+"api/mesh", nil)
		testenv.Check(t, err)
		request.Host = c.host
		response, err := http.DefaultClient.Do(request)
		testenv.Check(t, err)
		if response.Body.Close(); response.StatusCode != c.want {
			t.Errorf("%+v: got %s", c, response.Status)
		}
	}
}

func TestMetricsFollowARealDaemon(t *testing.T) {
	const address = "127.0.0.1:9348" // in each node's own namespace
	l := labtest.Up(t, "line:2", lab.Options{Args: []string{"--metrics", address}})
	has := func(want string) func() bool {
		return func() bool {
			var text []byte
			testenv.Check(t, l.Do(1, func() error {
				conn, err := net.Dial("tcp", address)
				if err != nil {
					return err
				}
				defer conn.Close()
				fmt.Fprint(conn, "GET /metrics HTTP/1.0\r\n\r\n")
				text, err = io.ReadAll(conn)
				return err
			}))
			return slices.Contains(strings.Split(string(text), "\n"), want)
		}
	}
	testenv.Eventually(t, "the neighbour is counted", has(`shar_neighbors{state="up"} 1`))
	testenv.Check(t, l.Do(1, func() error {
		conn, err := net.Dial("udp", "10.192.0.99:9")
		if err == nil {
			_, err = conn.Write([]byte("for nobody"))
			conn.Close()
		}
		return err
	}))
	testenv.Eventually(t, "the drop is counted", has(`shar_drops_total{cause="unreachable"} 1`))
}
