package web

import (
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
)

// A hostCheck refuses requests for names that are not ours. Otherwise any site could point its own name at
// our address, and read our pages through a visitor's browser (DNS rebinding).
type hostCheck struct {
	names atomic.Pointer[[]string]
	next  http.Handler
}

func (h *hostCheck) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	host := strings.TrimSuffix(strings.ToLower((&url.URL{Host: r.Host}).Hostname()), ".")
	_, notAddress := netip.ParseAddr(host)
	// No browser leaves the host out, but the health check of a load balancer may.
	if notAddress != nil && host != "" && host != "localhost" && !slices.Contains(*h.names.Load(), host) {
		http.Error(w, "this name is not among the hosts of [web]; add it, or use the address", http.StatusMisdirectedRequest)
		return
	}
	h.next.ServeHTTP(w, r)
}
