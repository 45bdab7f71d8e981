package web

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"html/template"
	"net/http"
	"slices"
	"strings"
	"time"

	"hlpr/internal/ipc/proc"
	"hlpr/internal/procs/show"
)

const (
	requestTimeout = 15 * time.Second
	maxRequests    = 4 // of the looking glass; health and metrics each have as many of their own
	policy         = "default-src 'none'; style-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

//go:embed assets
var assets embed.FS

// A view reads what a page shows. The query is the parameter q.
type view func(ctx context.Context, node *proc.Node, query string) (any, error)

func plain[T any](read func(context.Context, *proc.Node) (T, error)) view {
	return func(ctx context.Context, node *proc.Node, _ string) (any, error) { return read(ctx, node) }
}

func why(ctx context.Context, node *proc.Node, query string) (any, error) {
	return show.Why(ctx, node, query)
}

func newestEvents(ctx context.Context, node *proc.Node) ([]show.Event, error) {
	events, err := show.Events(ctx, node)
	slices.Reverse(events)
	return events, err
}

func prose(x show.Explanation) (string, error) {
	var text strings.Builder
	err := x.Print(&text)
	return strings.TrimSpace(text.String()), err
}

func routes(dir proc.Dir) http.Handler {
	pages := template.Must(template.New("").Funcs(template.FuncMap{"prose": prose}).ParseFS(assets, "assets/pages.html"))
	glass := http.NewServeMux()
	glass.Handle("GET /{$}", http.RedirectHandler("/status", http.StatusFound))
	for name, v := range map[string]view{
		"status": plain(show.Status), "neighbors": plain(show.Neighbors), "events": plain(newestEvents), "why": why, "hierarchy": hierarchy,
	} {
		read := func(r *http.Request) (any, error) {
			return show.From(r.Context(), dir, func(ctx context.Context, n *proc.Node) (any, error) { return v(ctx, n, r.FormValue("q")) })
		}
		glass.HandleFunc("GET /api/"+name, func(w http.ResponseWriter, r *http.Request) {
			result, err := read(r)
			if err != nil {
				result = map[string]string{"error": err.Error()}
			}
			writeJSON(w, statusOf(err), result)
		})
		glass.HandleFunc("GET /"+name, func(w http.ResponseWriter, r *http.Request) {
			page := name
			result, err := read(r)
			if err != nil {
				page, result = "error", err.Error()
			}
			w.Header().Set("Content-Type", "text/html; charset=utf-8")
			w.WriteHeader(statusOf(err))
			_ = pages.ExecuteTemplate(w, page, result) // the client has gone
		})
	}
	mux := http.NewServeMux()
	mux.Handle("GET /", bounded(glass))
	mux.Handle("GET /assets/style.css", http.FileServerFS(assets))
	mux.Handle("GET /health", bounded(health(dir)))
	mux.Handle("GET /metrics", bounded(metrics(dir)))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

// statusOf tells a bad query from a router that cannot answer. Package show has no type for the former.
func statusOf(err error) int {
	switch {
	case err == nil:
		return http.StatusOK
	case errors.Is(err, show.ErrBadTarget):
		return http.StatusBadRequest
	}
	return http.StatusServiceUnavailable
}

func bounded(next http.Handler) http.Handler {
	slots := make(chan struct{}, maxRequests)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
		defer cancel()
		select {
		case slots <- struct{}{}:
			defer func() { <-slots }()
			next.ServeHTTP(w, r.WithContext(ctx))
		case <-ctx.Done():
			http.Error(w, "too many requests; try again", http.StatusTooManyRequests)
		}
	})
}

func health(dir proc.Dir) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		s, err := show.From(r.Context(), dir, show.Status)
		if err != nil {
			s.Healthy, s.Problems = false, append(s.Problems, err.Error())
		}
		status := http.StatusOK
		if !s.Healthy {
			status = http.StatusServiceUnavailable
		}
		writeJSON(w, status, s)
	}
}

func writeJSON(w http.ResponseWriter, status int, v any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(v) // the client has gone
}
