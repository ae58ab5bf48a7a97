// Package meshmap serves a live picture of a mesh: one page, from files in the
// binary, that asks a Source what to draw. It has no way to change anything.
package meshmap

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"io/fs"
	"net/http"
	"sync"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
)

//go:embed page
var page embed.FS

// Route is the front page. What lies below it is between the page and the server
// of one build, and is not promised.
const Route = "GET /"

// PathTimeout bounds the search for one path.
const PathTimeout = 3 * time.Second

// Source is a mesh, as somebody sees it.
type Source interface {
	// Mesh is not called again until it has returned.
	Mesh(ctx context.Context) (Mesh, error)
	Path(ctx context.Context, from, to shar.ID) (Path, error)
}

// Mesh is one picture.
type Mesh struct {
	Title string `json:"title"`
	Nodes []Node `json:"nodes"`
	Links []Link `json:"links"`
	// View is there when the picture is what one node knows.
	View *View `json:"view,omitempty"`
}

// Node is a dot. Its place is in units of about one link.
type Node struct {
	ID   shar.ID  `json:"id"`
	Name string   `json:"name"`
	HID  shar.HID `json:"hid"` // 0 for a head that is not known
	X    float64  `json:"x"`
	Y    float64  `json:"y"`
	Down bool     `json:"down"`
}

// Link is a line.
type Link struct {
	A     shar.ID   `json:"a"`
	B     shar.ID   `json:"b"`
	State LinkState `json:"state"`
}

// LinkState says how a line is drawn.
type LinkState string

// The states of a link.
const (
	Up   LinkState = "up"
	Down LinkState = "down" // one of its ends does not use it
	Cut  LinkState = "cut"  // a lab has silenced it
)

// Path is the way from one node to another, as far as it goes.
type Path struct {
	Nodes   []shar.ID `json:"nodes"` // 0 for a relay that did not answer
	Reached bool      `json:"reached"`
	Method  string    `json:"method"`
}

// View is one node's tables.
type View struct {
	Status    control.Status     `json:"status"`
	Neighbors []control.Neighbor `json:"neighbors"`
	Clusters  []control.Cluster  `json:"clusters"`
	Routes    []control.Route    `json:"routes"`
}

// Handler serves the page and what it asks for.
func Handler(source Source) http.Handler {
	files, _ := fs.Sub(page, "page") // The name is valid.
	latest := &cache{source: source}
	mux := http.NewServeMux()
	mux.Handle(Route, http.FileServerFS(files))
	mux.HandleFunc("GET /api/mesh", func(w http.ResponseWriter, r *http.Request) {
		mesh, err := latest.get(r.Context())
		answer(w, mesh, err)
	})
	mux.HandleFunc("GET /api/path", func(w http.ResponseWriter, r *http.Request) {
		from, badFrom := shar.ParseID(r.FormValue("from"))
		to, badTo := shar.ParseID(r.FormValue("to"))
		if err := errors.Join(badFrom, badTo); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), PathTimeout)
		defer cancel()
		path, err := source.Path(ctx, from, to)
		answer(w, path, err)
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

func answer(w http.ResponseWriter, v any, err error) {
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(v) // The browser has gone.
}

// cache shares one picture among all viewers. It rests three times as long as the
// last picture took, so that watching a large lab does not starve it.
type cache struct {
	source Source
	mu     sync.Mutex
	mesh   Mesh
	until  time.Time
}

func (c *cache) get(ctx context.Context) (Mesh, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if began := time.Now(); began.After(c.until) {
		mesh, err := c.source.Mesh(ctx)
		if err != nil {
			return mesh, err
		}
		c.mesh, c.until = mesh, time.Now().Add(max(200*time.Millisecond, 3*time.Since(began)))
	}
	return c.mesh, nil
}
