// Package web serves a router's metrics, health and looking glass. It reads through package show, and changes nothing.
package web

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/internal/ipc/proc"
)

// Run is the web process.
func Run(ctx context.Context, node *proc.Node, config *configs.Config, log zerolog.Logger) error {
	at := config.Web.Listen
	if !at.IsValid() {
		return errors.New("the configuration has no [web] table; add one, and run hlpr reload")
	}
	handler := &hostCheck{next: routes(node.Dir())}
	handler.names.Store(&config.Web.Hosts)
	server := &http.Server{
		Handler: handler, MaxHeaderBytes: 16 << 10,
		ReadTimeout: 5 * time.Second, WriteTimeout: 2 * requestTimeout, IdleTimeout: time.Minute,
	}
	defer func() { _ = server.Close() }()
	var listener net.Listener
	listen := func() error {
		l, err := net.Listen("tcp", at.String())
		if err != nil {
			return err
		}
		listener = l
		log.Info().Stringer("address", at).Msg("serving HTTP")
		go func() {
			if err := server.Serve(l); !errors.Is(err, net.ErrClosed) && !errors.Is(err, http.ErrServerClosed) {
				node.Fail(err)
			}
		}()
		return nil
	}
	if err := listen(); err != nil {
		return err
	}
	proc.OnReload(node, func(c *configs.Config) error { return canMove(at, c.Web.Listen) }, func(c *configs.Config) {
		handler.names.Store(&c.Web.Hosts)
		if c.Web.Listen == at {
			return
		}
		listener.Close()
		at = c.Web.Listen
		if at.IsValid() {
			if err := listen(); err != nil {
				node.Fail(err)
			}
		}
	})
	return node.Run(ctx, func(time.Time) {})
}

func canMove(from, to netip.AddrPort) error {
	if !to.IsValid() || to == from {
		return nil
	}
	l, err := net.Listen("tcp", to.String())
	if err == nil {
		return l.Close()
	}
	overlap := from.Port() == to.Port() && (from.Addr().IsUnspecified() || to.Addr().IsUnspecified())
	if overlap && errors.Is(err, syscall.EADDRINUSE) {
		return nil // our own listener is in the way
	}
	return fmt.Errorf("cannot listen on %v: %w", to, err)
}
