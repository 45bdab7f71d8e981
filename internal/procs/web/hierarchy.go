package web

import (
	"cmp"
	"context"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/procs/show"
)

// The drawing's measures, which pages.html shares.
const boxesPerLayer, boxPitch, middle = 8, 130, 540

// A drawing is one AS between its providers and its customers.
type drawing struct {
	Centre hlp.ASN `json:"centre"`
	Layers []layer `json:"layers"`
}

// A layer draws its first few ASes, and folds the others into a list.
type layer struct {
	Name   string `json:"name"`
	Drawn  []box  `json:"drawn"`
	Folded []box  `json:"folded"`
	Y      int    `json:"-"`
}

type box struct {
	ASN    hlp.ASN `json:"asn"`
	State  string  `json:"state"`  // of the link to the centre
	Beyond int     `json:"beyond"` // its links that lead on, away from the centre
	Failed int     `json:"failed"` // of those
	X      int     `json:"-"`
}

func hierarchy(ctx context.Context, node *proc.Node, query string) (any, error) {
	if query == "" {
		config, err := proc.AskRunning(ctx, node)
		if err != nil {
			return nil, err
		}
		query = config.Router.ASN.String()
	}
	centre, err := hlp.ParseASN(query)
	if err != nil {
		return nil, err
	}
	links, err := show.Links(ctx, node)
	return drawing{centre, []layer{
		layer{Name: "providers", Y: 40}.fill(centre, links, func(l show.Link) (_, _ hlp.ASN) { return l.Customer, l.Provider }),
		layer{Name: "customers", Y: 360}.fill(centre, links, func(l show.Link) (_, _ hlp.ASN) { return l.Provider, l.Customer }),
	}}, err
}

// fill puts failures first, and then the ASes with the most beyond them.
func (l layer) fill(centre hlp.ASN, links []show.Link, ends func(show.Link) (near, far hlp.ASN)) layer {
	beyond, failed, boxes := map[hlp.ASN]int{}, map[hlp.ASN]int{}, []box{}
	for _, link := range links {
		near, _ := ends(link)
		beyond[near]++
		failed[near] += bit(link.State == "down")
	}
	for _, link := range links {
		if near, far := ends(link); near == centre {
			boxes = append(boxes, box{ASN: far, State: link.State, Beyond: beyond[far], Failed: failed[far]})
		}
	}
	slices.SortStableFunc(boxes, func(a, b box) int {
		return cmp.Or(bit(b.State == "down")-bit(a.State == "down"), b.Failed-a.Failed, b.Beyond-a.Beyond)
	})
	n := min(len(boxes), boxesPerLayer)
	for i := range n {
		boxes[i].X = middle + (2*i-n+1)*boxPitch/2
	}
	l.Drawn, l.Folded = boxes[:n], boxes[n:]
	return l
}
