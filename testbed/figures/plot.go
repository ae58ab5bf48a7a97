package main

import (
	"fmt"
	"image/color"
	"math"
	"os"
	"path/filepath"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// panel is one plot. Its x axis is logarithmic, and its y axis if log is set. A
// share's y axis goes from 0 to 1.
type panel struct {
	title string
	log   bool
	share bool
	bare  bool // another panel has the legend
	names []string
	lines []plotter.XYs
}

func (p *panel) add(name string, x, y float64) {
	i := 0
	for i < len(p.names) && p.names[i] != name {
		i++
	}
	if i == len(p.names) {
		p.names, p.lines = append(p.names, name), append(p.lines, nil)
	}
	if y > 0 || !p.log {
		p.lines[i] = append(p.lines[i], plotter.XY{X: x, Y: y})
	}
}

// palette is Okabe and Ito's, which the colour-blind can tell apart.
var palette = []color.RGBA{{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255}, {230, 159, 0, 255}}

func decades(low, high float64) []plot.Tick {
	var ticks []plot.Tick
	for e := math.Floor(math.Log10(low)); e <= math.Log10(high); e++ {
		ticks = append(ticks, plot.Tick{Value: math.Pow(10, e), Label: fmt.Sprintf("%.5g", math.Pow(10, e))})
	}
	return ticks
}

// exactTicks mends the default labels, which round 1.04 to 1.
func exactTicks(low, high float64) []plot.Tick {
	ticks := plot.DefaultTicks{}.Ticks(low, high)
	for i, t := range ticks {
		if t.Label != "" {
			ticks[i].Label = fmt.Sprintf("%.4g", t.Value)
		}
	}
	return ticks
}

func (p *panel) plot(xLabel string, xs []int) *plot.Plot {
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
	out := plot.New()
	out.Title.Text, out.X.Label.Text, out.X.Scale = p.title, xLabel, plot.LogScale{}
	var ticks plot.ConstantTicks
	for i, x := range xs {
		// More than seven labels would run together.
		if ticks = append(ticks, plot.Tick{Value: float64(x)}); len(xs) <= 7 || (len(xs)-i)%2 == 1 {
			ticks[i].Label = fmt.Sprint(x)
		}
	}
	out.X.Tick.Marker = ticks
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = color.Gray{225}, color.Gray{225}
	out.Add(grid)
	for i, points := range p.lines {
		line, dots, err := plotter.NewLinePoints(points)
		check(err)
		line.Color, line.Width, dots.Color, dots.Shape = palette[i], vg.Points(1.5), palette[i], plotutil.Shape(i)
		if out.Add(line, dots); len(p.lines) > 1 && !p.bare {
			out.Legend.Add(p.names[i], line, dots)
		}
	}
	out.Legend.Top, out.Legend.Left = true, true
	out.X.Min, out.X.Max = float64(xs[0])/1.1, float64(xs[len(xs)-1])*1.1
	if p.share {
		out.Y.Min, out.Y.Max, out.Y.Tick.Marker, out.Legend.Top = 0, 1, plot.TickerFunc(exactTicks), false
		return out
	}
	// Room is left at the top for the legend.
	room := 0.1
	if !p.bare {
		room += 0.13 * float64(len(p.lines))
	}
	if p.log {
		out.Y.Min, out.Y.Max = math.Pow(10, math.Floor(math.Log10(out.Y.Min))), out.Y.Max*math.Pow(out.Y.Max/out.Y.Min, room)
		out.Y.Scale, out.Y.Tick.Marker = plot.LogScale{}, plot.TickerFunc(decades)
	} else {
		if out.Y.Min < 1 || out.Y.Min > 2 {
			out.Y.Min = 0
		} else {
			out.Y.Min = 1 // the least stretch
		}
		out.Y.Max += room * (out.Y.Max - out.Y.Min)
		out.Y.Tick.Marker = plot.TickerFunc(exactTicks)
	}
	return out
}

// save draws panels in rows of three.
func save(name, xLabel string, xs []int, panels ...*panel) {
	var plots []*plot.Plot
	for _, p := range panels {
		plots = append(plots, p.plot(xLabel, xs))
	}
	saveGrid(name, 3, plots)
}

func saveGrid(name string, columns int, plots []*plot.Plot) {
	grid := slices.Collect(slices.Chunk(plots, columns))
	canvas := vgsvg.New(11*vg.Inch, 3.6*vg.Inch*vg.Length(len(grid)))
	whole := draw.New(canvas)
	whole.SetColor(color.White)
	whole.Fill(whole.Path())
	const pad = 4 * vg.Millimeter
	tiles := draw.Tiles{Rows: len(grid), Cols: columns, PadX: pad, PadY: pad, PadTop: pad, PadBottom: pad, PadLeft: pad, PadRight: pad}
	for row, places := range plot.Align(grid, tiles, whole) {
		for column, place := range places {
			grid[row][column].Draw(place)
		}
	}
	f, err := os.Create(filepath.Join("docs", "img", name+".svg"))
	check(err)
	_, err = canvas.WriteTo(f)
	check(err)
	check(f.Close())
}
