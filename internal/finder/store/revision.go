package store

import (
	"fmt"

	"hlpr/configs"
	"hlpr/internal/configs/downgrade"
	"hlpr/internal/configs/parts"
	"hlpr/internal/ipc/schema"
)

// mostDocument is what fits one message of NATS, with room for the frame.
const mostDocument = 1<<20 - 2<<10

// A Revision is a configuration in each form in which it is kept or handed out. It never changes.
type Revision struct {
	schema.Settings
	Config *configs.Config
	Chunks parts.Chunks

	source schema.Document
	// Downgraded is the text for a process of finder/1.0, and Omissions are what such a process misses.
	Downgraded schema.Document
	Omissions  []downgrade.Omission
}

// Read resolves a configuration file.
func Read(path string) (*Revision, error) {
	source, err := configs.Read(path)
	if err != nil {
		return nil, err
	}
	return resolve(source)
}

func resolve(source configs.Source) (*Revision, error) {
	config, err := source.Parse()
	if err != nil {
		return nil, err
	}
	r := &Revision{Config: config, source: schema.NewDocument(source)}
	r.Revision = r.source.Revision
	r.Root, r.Chunks, err = parts.Split(config)
	if err != nil {
		return nil, err
	}
	return r, r.downgrade(source)
}

func (r *Revision) downgrade(source configs.Source) error {
	text, omissions, err := downgrade.Text(source.Text, r.Config)
	if err != nil {
		return err
	}
	r.Downgraded, r.Omissions = r.source, omissions
	if text != source.Text {
		r.Downgraded = schema.NewDocument(configs.Source{Path: source.Path, Text: text})
		r.Downgraded.Revision = r.Revision
	}
	if !r.FitsMessage() {
		what := fmt.Sprintf("a file that packs to more than %d KiB", mostDocument>>10)
		r.Omissions = append(r.Omissions, downgrade.Omission{What: what, Setting: r.Revision})
	}
	return nil
}

// FitsMessage reports whether the downgraded text can be a row or an argument on the bus.
func (r *Revision) FitsMessage() bool {
	return len(r.Downgraded.Path)+len(r.Downgraded.Gzip) <= mostDocument
}
