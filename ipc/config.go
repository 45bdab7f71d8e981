package ipc

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"hlpr/configs"
	"hlpr/internal/inputfile"
)

// The finder holds the configuration that the router is running with, which the file may no longer be.
var (
	// Running has one row, under the key "running".
	Running = Spec[string, Document]{Finder, "config"}
	// Describe returns the running configuration.
	Describe = Method[None, ConfigStatus]{Finder, "config"}
	// Reload reads the file again, and applies the difference in all processes or none.
	Reload = Order[ReloadRequest, ReloadResult]{Finder, "reload"}
	// Confirm keeps a configuration that would otherwise be rolled back.
	Confirm = Order[None, None]{Finder, "confirm"}
)

// A Document is the text of a configuration file.
type Document struct {
	Path     string `json:"path"`
	Revision string `json:"revision"` // a hash of the text
	Gzip     string `json:"gzip"`     // in base64; a long list of prefixes would not fit a message otherwise
}

// NewDocument packs a file's text.
func NewDocument(source configs.Source) Document {
	var packed bytes.Buffer
	zipper := gzip.NewWriter(&packed)
	_, _ = io.WriteString(zipper, source.Text) // writing to memory cannot fail
	_ = zipper.Close()
	revision := fmt.Sprintf("%.6x", sha256.Sum256([]byte(source.Text)))
	return Document{source.Path, revision, base64.StdEncoding.EncodeToString(packed.Bytes())}
}

// Parse returns the configuration that the document says.
func (d Document) Parse() (*configs.Config, error) {
	unzipper, err := gzip.NewReader(base64.NewDecoder(base64.StdEncoding, strings.NewReader(d.Gzip)))
	if err != nil {
		return nil, fmt.Errorf("unpacking the configuration: %w", err)
	}
	text, err := io.ReadAll(io.LimitReader(unzipper, 2*inputfile.TOML.Bytes)) // Parse refuses what this cuts short
	if err != nil {
		return nil, fmt.Errorf("unpacking the configuration: %w", err)
	}
	return configs.Source{Path: d.Path, Text: string(text)}.Parse()
}

// ConfigStatus describes the running configuration.
type ConfigStatus struct {
	Document
	RollbackAt time.Time `json:"rollback_at,omitzero"` // unless it is confirmed by then
}

// A ReloadRequest is the argument of Reload.
type ReloadRequest struct {
	DryRun        bool    `json:"dry_run"`
	ConfirmWithin float64 `json:"confirm_within_seconds"` // zero if no confirmation is needed
}

// UnmarshalJSON refuses unknown fields: a misspelt dry run must not be a real one.
func (r *ReloadRequest) UnmarshalJSON(data []byte) error {
	type fields ReloadRequest
	in := json.NewDecoder(bytes.NewReader(data))
	in.DisallowUnknownFields()
	return in.Decode((*fields)(r))
}

// A ReloadResult is the difference that a reload made, or would make.
type ReloadResult struct {
	Changes    []string  `json:"changes"`
	RollbackAt time.Time `json:"rollback_at,omitzero"`
}

// Configuration returns the running configuration. It waits for the finder. Call it before Run.
func Configuration(ctx context.Context, n *Node) (*configs.Config, error) {
	var status ConfigStatus
	err := n.retry(ctx, "waiting for the configuration", func() (err error) {
		status, err = Call(ctx, n, Describe, None{})
		return err
	})
	if err != nil {
		return nil, err
	}
	n.revision = status.Revision
	return status.Parse()
}

// OnReload makes a process follow the running configuration. Before a reload, check may veto it for all
// processes, and must change nothing; it may be nil. Afterwards apply runs. Both run on the loop.
// Several parts of one process may each call OnReload.
func OnReload(n *Node, check func(*configs.Config) error, apply func(*configs.Config)) {
	if n.reloaders = append(n.reloaders, reloader{check, apply}); len(n.reloaders) > 1 {
		return
	}
	Watch(n, Running, func(c Change[string, Document]) {
		if !c.Present || c.New.Revision == n.revision {
			return
		}
		config, err := c.New.Parse()
		if err != nil {
			n.Fail(err)
			return
		}
		n.revision = c.New.Revision
		for _, r := range n.reloaders {
			r.apply(config)
		}
	})
}

type reloader struct {
	check func(*configs.Config) error
	apply func(*configs.Config)
}

func (n *Node) prepare(d Document) (None, error) {
	config, err := d.Parse()
	for _, r := range n.reloaders {
		if err == nil && r.check != nil {
			err = r.check(config)
		}
	}
	return None{}, err
}
