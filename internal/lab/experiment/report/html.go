package report

import (
	"bytes"
	_ "embed" // the page's template
	"encoding/base64"
	"html/template"
	"io"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/lab/experiment/churn"
)

//go:embed page.html
var page string

type image struct {
	Title  string
	Source template.URL
}

// HTML writes a page with all tables and plots. It refers to no other file.
func HTML(w io.Writer, r *churn.Result, source string) error {
	var images []image
	for _, c := range slices.Concat(figure6(r), figures7And8(r, hlp.Cone), figures7And8(r, hlp.Hierarchy)) {
		var svg bytes.Buffer
		if err := writeSVG(&svg, c); err != nil {
			return err
		}
		images = append(images, image{c.title, template.URL("data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString(svg.Bytes()))})
	}
	t, err := template.New("page").Parse(page)
	if err != nil {
		return err
	}
	all := tables(r)
	return t.Execute(w, map[string]any{"Headline": headline(r, source), "First": all[0], "Images": images, "Rest": all[1:]})
}
