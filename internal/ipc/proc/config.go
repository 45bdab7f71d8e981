package proc

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"hlpr/configs"
	"hlpr/internal/configs/parts"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

// A resolver gets configurations from the finder, and asks only for the parts that it lacks. Its methods block.
type resolver struct {
	node   *bus.Node
	mu     sync.Mutex
	joiner parts.Joiner
}

// An unavailableError is a failure to hear from the finder, or of a revision that it has replaced meanwhile.
// It hides its cause from errors.As, since even a refusal is worth another attempt.
type unavailableError struct{ error }

func (r *resolver) fetcher(ctx context.Context) parts.Fetch {
	return func(digests []parts.Digest) (parts.Chunks, error) {
		all := parts.Chunks{}
		for some := range slices.Chunk(digests, schema.MostChunks) {
			chunks, err := bus.Call(ctx, r.node, schema.FetchChunks, some)
			if err != nil {
				return nil, unavailableError{err}
			}
			maps.Copy(all, chunks)
		}
		return all, nil
	}
}

func (r *resolver) join(root parts.Ref, fetch parts.Fetch) (*configs.Config, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.joiner.Join(root, fetch)
}

func (r *resolver) try(ctx context.Context, root parts.Ref) (*configs.Config, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.joiner.Try(root, r.fetcher(ctx))
}

// parse does the work that a finder/1.0 leaves to each process.
func (r *resolver) parse(d schema.Document) (*configs.Config, error) {
	config, err := d.Parse()
	if err != nil {
		return nil, err
	}
	root, chunks, err := parts.Split(config)
	if err != nil {
		return nil, err
	}
	return r.join(root, func([]parts.Digest) (parts.Chunks, error) { return chunks, nil })
}

// Running is the configuration that a router runs with.
type Running struct {
	*configs.Config
	Revision   string
	RollbackAt time.Time // unless it is confirmed by then
}

// AskRunning asks the finder once. It blocks, so keep it off the loop.
func AskRunning(ctx context.Context, n *Node) (Running, error) {
	settings, err := bus.Call(ctx, n, schema.DescribeSettings, bus.None{})
	if err == nil {
		config, err := n.resolver.join(settings.Root, n.resolver.fetcher(ctx))
		return Running{config, settings.Revision, settings.RollbackAt}, err
	}
	if _, older := errors.AsType[bus.Refusal](err); !older {
		return Running{}, unavailableError{err}
	}
	text, err := bus.Call(ctx, n, schema.Describe, bus.None{})
	if err != nil {
		return Running{}, unavailableError{err}
	}
	config, err := n.resolver.parse(text.Document)
	return Running{config, text.Revision, text.RollbackAt}, err
}

// Configuration returns the running configuration. It waits for the finder. Call it before Run.
func Configuration(ctx context.Context, n *Node) (*configs.Config, error) {
	var running Running
	var fault error
	err := n.Retry(ctx, "waiting for the configuration", func() error {
		running, fault = AskRunning(ctx, n)
		if isUnavailable(fault) {
			return fault
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	n.SetRevision(running.Revision)
	return running.Config, fault
}

func isUnavailable(err error) bool {
	_, is := errors.AsType[unavailableError](err)
	return is
}
