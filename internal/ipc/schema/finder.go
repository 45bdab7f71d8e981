package schema

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"hlpr/configs"
	"hlpr/internal/configs/parts"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/system/inputfile"
)

// The finder holds the configuration that the router is running with, which the file may no longer be.
var (
	// RunningSettings has one row, under RunningKey.
	RunningSettings = table[string, Settings](since(1, bus.Finder), "settings")
	// DescribeSettings returns that row.
	DescribeSettings = method[bus.None, SettingsStatus](since(1, bus.Finder), "settings")
	// FetchChunks returns up to MostChunks chunks of the running configuration, or of one that is being vetted.
	FetchChunks = method[[]parts.Digest, parts.Chunks](since(1, bus.Finder), "chunks")

	// Running has the text for a process of finder/1.0, under RunningKey, unless it outgrows a message.
	Running = table[string, Document](bus.Finder, "config")
	// Describe returns that text, whatever its size.
	Describe = method[bus.None, ConfigStatus](bus.Finder, "config")
	// Reload reads the file again, and applies the difference in all processes or none.
	Reload = order[ReloadRequest, ReloadResult](bus.Finder, "reload")
	// Confirm keeps a configuration that would otherwise be rolled back.
	Confirm = order[bus.None, bus.None](bus.Finder, "confirm")
)

// Prepare asks whether the process could run with a configuration. It changes nothing, but is an
// order because it opens the files and ports that the configuration names.
var Prepare = order[Document, bus.None](bus.Process, "prepare")

// Vet is Prepare for a process that reads Settings. Serving it is how a process says that it does.
var Vet = order[Settings, bus.None](since(1, bus.Process), "vet")

const (
	// RunningKey is that of the one row of RunningSettings and Running.
	RunningKey = "running"
	// MostChunks keeps a request within what a viewer may send.
	MostChunks = 100
)

// Settings names a resolved configuration.
type Settings struct {
	Revision string    `json:"revision"`
	Root     parts.Ref `json:"root"`
}

// SettingsStatus describes the running configuration.
type SettingsStatus struct {
	Settings
	RollbackAt time.Time `json:"rollback_at,omitzero"` // unless it is confirmed by then
}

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
	source, err := Unpack(d)
	if err != nil {
		return nil, err
	}
	return source.Parse()
}

// Unpack is the inverse of NewDocument.
func Unpack(d Document) (configs.Source, error) {
	unzipper, err := gzip.NewReader(base64.NewDecoder(base64.StdEncoding, strings.NewReader(d.Gzip)))
	if err != nil {
		return configs.Source{}, fmt.Errorf("unpacking the configuration: %w", err)
	}
	text, err := io.ReadAll(io.LimitReader(unzipper, 2*inputfile.TOML.Bytes)) // Parse refuses what this cuts short
	if err != nil {
		return configs.Source{}, fmt.Errorf("unpacking the configuration: %w", err)
	}
	return configs.Source{Path: d.Path, Text: string(text)}, nil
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
