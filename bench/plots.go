package main

import (
	"image/color"
	"math"
	"os"
	"path/filepath"
	"time"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
)

var colors = map[string]color.RGBA{
	nameMap:       {0x33, 0x33, 0x33, 0xff},
	nameDict:      {0xd5, 0x3e, 0x1e, 0xff},
	nameSwiss:     {0x00, 0x72, 0xb2, 0xff},
	namePacked:    {0xd5, 0x3e, 0x1e, 0xff},
	nameFastcache: {0x00, 0x72, 0xb2, 0xff},
	nameCache:     {0xd5, 0x3e, 0x1e, 0xff},
	nameOtter:     {0x33, 0x33, 0x33, 0xff},
	nameGomap:     {0x7f, 0xbf, 0x9f, 0xff},
}

// A chart is one plot, with a line for each history.
type chart struct {
	file, title, x, y string
	ticks             plot.ConstantTicks
	times             bool // y is in nanoseconds, on a log scale
	line              func(h history) plotter.XYs
}

func drawPlots(dir string, n int, histories []history) {
	life := plot.ConstantTicks{{Value: 0, Label: "empty"}, {Value: windows, Label: count(n)}, {Value: 2 * windows, Label: "empty"}}
	const growAndDrain = "entries: inserting, then deleting"
	percentiles := percentileChart("percentiles.svg", "Insert latency while growing to "+count(n)+" uint64 entries", "time of one insert", 5)
	drawCharts(dir, histories, percentiles, chart{
		file: "slowest.svg", title: "The slowest call in each fiftieth of the way",
		x: growAndDrain, y: "time of one call", times: true, ticks: life,
		line: func(h history) plotter.XYs { return series(append(h.grow.slowest[:], h.drain.slowest[:]...), 1) },
	}, chart{
		file: "heap.svg", title: "Live heap", x: growAndDrain, y: "MiB", ticks: life,
		line: func(h history) plotter.XYs { return series(h.heap, 1<<20) },
	})
}

// percentileChart plots the latency percentiles of each history's growth. The argument nines
// sets the highest percentile: 4 means 99.99.
func percentileChart(file, title, y string, nines int) chart {
	ticks := plot.ConstantTicks{
		{Value: math.Log10(2), Label: "50"}, {Value: 1, Label: "90"}, {Value: 2, Label: "99"},
		{Value: 3, Label: "99.9"}, {Value: 4, Label: "99.99"}, {Value: 5, Label: "99.999"},
	}
	return chart{
		file: file, title: title, x: "percentile", y: y, times: true, ticks: ticks[:nines+1],
		line: func(h history) (points plotter.XYs) {
			for tenths := 3; tenths <= 10*nines+2; tenths++ {
				x := float64(tenths) / 10
				points = append(points, plotter.XY{X: x, Y: float64(h.grow.Percentile(100 - 100*math.Pow(10, -x)))})
			}
			return points
		},
	}
}

func drawCharts(dir string, histories []history, charts ...chart) {
	err := os.MkdirAll(dir, 0o750)
	for _, c := range charts {
		if err == nil {
			err = c.draw(dir, histories)
		}
	}
	check(err == nil, "cannot draw the plots: %v", err)
}

func series[T int | time.Duration](ys []T, unit float64) (points plotter.XYs) {
	for i, y := range ys {
		points = append(points, plotter.XY{X: float64(i + 1), Y: float64(y) / unit})
	}
	return points
}

func (c chart) draw(dir string, histories []history) error {
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = c.title, c.x, c.y
	p.X.Tick.Marker, p.X.Min = c.ticks, 0
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs = true, true, vg.Points(8)
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{0xe0}, color.Gray{0xe0}
	p.Add(grid)
	for _, h := range histories {
		line, err := plotter.NewLine(c.line(h))
		if err != nil {
			return err
		}
		line.Color = colors[h.name]
		line.Width = vg.Points(1.2)
		if h.name == nameDict || h.name == namePacked || h.name == nameCache {
			line.Width *= 2
		}
		p.Add(line)
		p.Legend.Add(h.name, line)
	}
	p.X.Max *= 1.04 // room for the last label
	if c.times {
		var ticks plot.ConstantTicks
		for d := time.Duration(10); d <= time.Second; d *= 10 {
			ticks = append(ticks, plot.Tick{Value: float64(d), Label: duration(d)})
		}
		p.Y.Scale, p.Y.Tick.Marker, p.Y.Min = plot.LogScale{}, ticks, max(p.Y.Min, 1)
	}
	return p.Save(18*vg.Centimeter, 9*vg.Centimeter, filepath.Join(dir, c.file))
}
