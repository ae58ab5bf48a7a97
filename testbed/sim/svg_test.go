package sim

import (
	"bytes"
	"encoding/xml"
	"os"
	"path/filepath"
	"testing"
)

func TestThePictureTellsIslandsApartAndShowsNames(t *testing.T) {
	file := filepath.Join(t.TempDir(), "mesh.csv")
	if err := os.WriteFile(file, []byte("from,to\n<roof>,hall\nhall,mill\nR&D,pier\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	var svg bytes.Buffer
	mustRun(t, Options{Topology: file, Pairs: 1, SVG: &svg})
	var picture struct {
		Dots []struct {
			Fill string `xml:"fill,attr"`
		} `xml:"circle"`
		Islands []string `xml:"polygon>title"`
		Names   []string `xml:"g>text"`
	}
	if err := xml.Unmarshal(svg.Bytes(), &picture); err != nil {
		t.Fatal(err)
	}
	fills := map[string]bool{}
	for _, dot := range picture.Dots {
		fills[dot.Fill] = true
	}
	if len(fills) < 2 || len(picture.Islands) != 2 || len(picture.Names) != 5 || picture.Names[0] != "<roof>" {
		t.Errorf("the picture has %+v", picture)
	}
}
