package web

import (
	"context"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/show"
)

// scrapeTimeout is below Prometheus's default of ten seconds.
const scrapeTimeout = 8 * time.Second

func metrics(dir proc.Dir) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{dir})
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}

// A collector reads the router at each scrape. What cannot be read is left out.
type collector struct{ dir proc.Dir }

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), scrapeTimeout)
	defer cancel()
	type labels = prometheus.Labels
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	put := func(name, help string, kind prometheus.ValueType, value int, l labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("hlpr_"+name, help, nil, l), kind, float64(value))
	}
	var reads sync.WaitGroup
	reads.Go(func() {
		s, err := show.From(ctx, c.dir, show.Status)
		put("healthy", "Whether the router has no problems.", gauge, bit(err == nil && s.Healthy), nil)
	})
	reads.Go(func() {
		procs, _ := show.From(ctx, c.dir, show.Procs)
		for _, p := range procs {
			l := labels{"process": p.Name}
			put("process_ready", "Whether the process is ready.", gauge, bit(p.State == "ready"), l)
			put("process_start_time_seconds", "When the process started, in Unix time.", gauge, int(p.Started.Unix()), l)
			for table, rows := range p.Rows {
				put("table_rows", "Rows in a table.", gauge, rows, labels{"table": table})
			}
		}
	})
	reads.Go(func() { c.collectProbes(ctx, out) })
	reads.Go(func() {
		counts, _ := show.From(ctx, c.dir, show.RejectionCounts)
		for _, r := range counts {
			neighbor, _ := r.Neighbor.MarshalText() // empty if it is unset
			put("rejections_total", "Claims that were rejected or reported.", counter, int(r.Count), labels{"neighbor": string(neighbor), "reason": r.Reason})
		}
	})
	neighbors, _ := show.From(ctx, c.dir, show.Neighbors)
	for _, n := range neighbors {
		l := labels{"neighbor": n.Address.String(), "asn": strconv.FormatUint(uint64(n.ASN), 10)}
		put("session_up", "Whether the session is established.", gauge, bit(n.State == "established"), l)
		put("session_flaps_total", "Losses of an established session.", counter, n.Flaps, l)
		for way, counts := range map[string]schema.Counts{"sent": n.Sent, "received": n.Received} {
			for kind, count := range map[string]int{"lsa": counts.LSAs, "fpv": counts.FPVs, "record": counts.Records, "route": counts.Routes} {
				put("updates_"+way+"_total", "Updates "+way+".", counter, count, labels{"neighbor": l["neighbor"], "asn": l["asn"], "kind": kind})
			}
		}
	}
	reads.Wait()
}

func (c collector) collectProbes(ctx context.Context, out chan<- prometheus.Metric) {
	probes, _ := show.From(ctx, c.dir, show.Probes)
	for _, p := range probes {
		l := prometheus.Labels{"neighbor": p.Neighbor.String(), "asn": strconv.FormatUint(uint64(p.ASN), 10)}
		put := func(name, help string, kind prometheus.ValueType, value float64) {
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc("hlpr_probe_"+name, help, nil, l), kind, value)
		}
		put("degraded", "Whether traffic should leave the neighbor.", prometheus.GaugeValue, float64(bit(p.Degraded)))
		put("moves_total", "Changes of the verdict.", prometheus.CounterValue, float64(p.Moves))
		if p.Evidence != schema.EvidenceFull && p.Evidence != schema.EvidencePartial {
			continue
		}
		put("loss_ratio", "The share of echoes lost in the window.", prometheus.GaugeValue, p.Loss/100)
		if p.Loss < 100 {
			put("rtt_seconds", "The median round trip in the window.", prometheus.GaugeValue, p.RTT/1000)
		}
	}
}

func bit(b bool) int {
	if b {
		return 1
	}
	return 0
}
