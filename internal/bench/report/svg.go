package report

import (
	"fmt"
	"html"
	"math"
	"strings"

	"github.com/datachannel/datachannel/internal/bench"
	"github.com/datachannel/datachannel/internal/bench/units"
	"github.com/datachannel/datachannel/internal/printable"
)

// The geometry of a plot, in its own pixels.
const (
	plotWidth, plotHeight = 620.0, 400.0
	inset                 = 20.0
	left, right, bottom   = 72.0, plotWidth - 24, plotHeight - 62
	// maxBars is how many bars still have room for their figures. More become lines.
	maxBars = 16
)

const (
	ink, faint, rule = "#1b2430", "#667085", "#e6e9ef"
	dashes           = ` stroke-dasharray="6 4"`
)

// canvas is an SVG image in the making. It uses attributes, not a style sheet, so
// that it looks the same in a page, in a file and in rendered Markdown.
type canvas struct {
	strings.Builder
	top float64 // of the area inside the axes
}

func escape(s string) string { return html.EscapeString(printable.Line(s)) }

func (c *canvas) text(x, y, size float64, anchor, fill, text string) {
	fmt.Fprintf(c, `<text x="%.1f" y="%.1f" font-size="%g" text-anchor="%s" fill="%s">%s</text>`+"\n", x, y, size, anchor, fill, escape(text))
}

func (c *canvas) line(x1, y1, x2, y2 float64, stroke string) {
	fmt.Fprintf(c, `<path d="M%.1f %.1fL%.1f %.1f" stroke="%s"/>`+"\n", x1, y1, x2, y2, stroke)
}

func (c *canvas) curve(points []string, s series) {
	style := ""
	if s.ceiling {
		style = dashes
	}
	fmt.Fprintf(c, `<polyline points="%s" fill="none" stroke="%s" stroke-width="2.2" stroke-linejoin="round"%s/>`+"\n", strings.Join(points, " "), s.Colour, style)
}

func point(x, y float64) string { return fmt.Sprintf("%.1f,%.1f", x, y) }

func (p plot) svg() string {
	var c canvas
	fmt.Fprintf(&c, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %[1]g %[2]g" width="%[1]g" height="%[2]g" role="img" `+
		`font-family="system-ui, -apple-system, 'Segoe UI', Helvetica, Arial, sans-serif">`+"\n", plotWidth, plotHeight)
	fmt.Fprintf(&c, `<title>%s</title><rect width="100%%" height="100%%" rx="12" fill="#fff"/>`+"\n", escape(p.title+": "+p.subtitle))
	c.WriteString(`<g font-weight="600">`)
	c.text(inset, 32, 16, "start", ink, p.title)
	c.WriteString("</g>")
	c.text(inset, 51, 12, "start", faint, p.subtitle)
	c.legend(p.series)
	c.text(inset, c.top-14, 11, "start", faint, p.yLabel)
	c.text((left+right)/2, plotHeight-14, 11, "middle", faint, p.xLabel)
	if p.steps == nil {
		c.distribution(p)
	} else {
		c.sweep(p)
	}
	return c.String() + "</svg>\n"
}

func (c *canvas) legend(all []series) {
	const letter = 6.8 // generous, since the font is the reader's
	x, y := inset, 76.0
	for _, s := range all {
		width := 16 + letter*float64(len(s.label))
		if x+width > right {
			x, y = inset, y+18
		}
		fmt.Fprintf(c, `<rect x="%.1f" y="%.1f" width="10" height="10" rx="3" fill="%s"/>`, x, y-9, s.Colour)
		c.text(x+15, y, 12, "start", ink, s.label)
		x += width + 10
	}
	c.top = y + 40
}

// axis maps values to pixels, between round limits.
type axis struct{ low, high, step, from, to float64 }

func newAxis(low, high, from, to float64) axis {
	if high <= low {
		high = low + 1
	}
	step := math.Pow(10, math.Floor(math.Log10((high-low)/6)))
	for _, factor := range []float64{2, 2.5, 2} { // 1, 2, 5, 10
		if (high-low)/step > 6 {
			step *= factor
		}
	}
	return axis{math.Floor(low/step) * step, math.Ceil(high/step) * step, step, from, to}
}

func (a axis) at(v float64) float64 { return a.from + (a.to-a.from)*(v-a.low)/(a.high-a.low) }

func (a axis) ticks(yield func(float64) bool) {
	for i := 0.0; a.low+i*a.step < a.high+a.step/2 && yield(a.low+i*a.step); i++ {
	}
}

func (c *canvas) rules(y axis, unit string) {
	for v := range y.ticks {
		c.line(left, y.at(v), right, y.at(v), rule)
		c.text(left-8, y.at(v)+4, 11, "end", faint, units.Short(v)+unit)
	}
}

func (c *canvas) distribution(p plot) {
	var high float64
	for _, s := range p.series {
		high = max(high, s.percentiles[len(s.percentiles)-1])
	}
	x, y := newAxis(0, high, left, right), newAxis(0, 100, bottom, c.top)
	c.rules(y, "%")
	for v := range x.ticks {
		c.line(x.at(v), c.top, x.at(v), bottom, rule)
		c.text(x.at(v), bottom+18, 11, "middle", faint, units.Short(v))
	}
	for _, s := range p.series {
		var points []string
		for percentile, ms := range s.percentiles {
			points = append(points, point(x.at(ms), y.at(float64(percentile))))
		}
		c.curve(points, s)
	}
}

func (c *canvas) sweep(p plot) {
	var high float64
	for _, s := range p.series {
		for _, v := range s.points {
			if v != nil {
				high = max(high, v.Max)
			}
		}
	}
	y, slot := newAxis(0, high*1.04, bottom, c.top), (right-left)/float64(len(p.steps))
	c.rules(y, "")
	centre := func(i int) float64 { return left + slot*(float64(i)+0.5) }
	for i, s := range p.steps {
		c.text(centre(i), bottom+18, 12, "middle", ink, s.label)
		if s.note != "" {
			c.text(centre(i), bottom+32, 10, "middle", faint, s.note)
		}
	}
	if len(p.steps)*len(p.series) <= maxBars {
		for i := range p.steps {
			c.bars(p, i, centre(i), min(48, 0.86*slot/float64(len(p.series))), y)
		}
		return
	}
	for _, s := range p.series {
		var points []string
		for i, v := range s.points {
			if v != nil {
				points = append(points, point(centre(i), y.at(v.Median)))
				c.spread(centre(i), v, y, s.Colour)
				fmt.Fprintf(c, `<circle cx="%.1f" cy="%.1f" r="3.6" fill="%s">%s</circle>`+"\n", centre(i), y.at(v.Median), s.Colour, tip(p, s, i))
			}
		}
		c.curve(points, s)
	}
}

// bars draws one step, centred on the series that have a point there.
func (c *canvas) bars(p plot, step int, centre, width float64, y axis) {
	x := centre
	for _, s := range p.series {
		if s.points[step] != nil {
			x -= width / 2
		}
	}
	for _, s := range p.series {
		v := s.points[step]
		if v == nil {
			continue
		}
		fmt.Fprintf(c, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" rx="2" fill="%s">%s</rect>`+"\n",
			x+2, y.at(v.Median), width-4, bottom-y.at(v.Median), s.Colour, tip(p, s, step))
		c.spread(x+width/2, v, y, ink)
		c.text(x+width/2, y.at(v.Max)-6, 11, "middle", ink, units.Number(v.Median))
		x += width
	}
}

// spread draws a whisker from the slowest run to the fastest.
func (c *canvas) spread(x float64, v *bench.Summary, y axis, stroke string) {
	if v.Min < v.Max {
		fmt.Fprintf(c, `<path d="M%.1f %.1fh6m-3 0V%.1fm-3 0h6" fill="none" stroke="%s" opacity=".6"/>`+"\n", x-3, y.at(v.Min), y.at(v.Max), stroke)
	}
}

func tip(p plot, s series, step int) string {
	return "<title>" + escape(fmt.Sprintf("%s, %s: %s %s", s.label, p.steps[step].label, units.Number(s.points[step].Median), p.yLabel)) + "</title>"
}
