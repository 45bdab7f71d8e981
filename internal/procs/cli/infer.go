package cli

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"hlpr/hlp"
	"hlpr/internal/lab/experiment/infer"
	"hlpr/internal/procs/render"
)

type splitRow infer.Summary

func (r splitRow) Cells() []render.Cell {
	return []render.Cell{
		render.C("ases", r.ASes), render.C("stubs", r.Stubs), render.C("multihomed stubs", r.MultihomedStubs),
		render.C("transit ases", r.TransitASes), render.C("transit-stub links", r.StubLinks), render.C("transit-transit links", r.TransitLinks),
		render.C("prefixes", r.Prefixes), render.C("from stubs", fmt.Sprintf("%.1f%%", 100*r.StubShare)),
	}
}

type roleRow struct {
	ASN       hlp.ASN   `json:"asn"`
	Role      string    `json:"role"`
	Providers []hlp.ASN `json:"providers"`
}

func roleOf(as infer.AS) roleRow {
	row := roleRow{as.ASN, "transit", append([]hlp.ASN{}, as.Providers...)}
	if as.Stub {
		row.Role = "stub"
	}
	return row
}

func (r roleRow) Cells() []render.Cell {
	return []render.Cell{render.C("as", r.ASN), render.C("role", r.Role), render.C("providers", render.Join(r.Providers))}
}

func simInfer() *cobra.Command {
	var format render.Format
	var listASes bool
	var output string
	cmd := command("infer FILE", "Tell stubs from transit ASes in an MRT table dump", 1, 1, func(cmd *cobra.Command, args []string) error {
		if sameFile(args[0], output) {
			return fmt.Errorf("--output %s would overwrite the table dump", output)
		}
		h, skipped, err := infer.FromFile(cmd.Context(), args[0])
		for _, note := range skipped.Notes() {
			cmd.PrintErrf("%s: %s\n", args[0], note)
		}
		if err == nil && output != "" {
			err = os.WriteFile(output, h.Relations(), 0o666)
		}
		switch {
		case err != nil:
			return err
		case listASes:
			return render.Rows(cmd.OutOrStdout(), render.Map(h.ASes, roleOf), format)
		case format == render.AsJSON:
			return render.JSON(cmd.OutOrStdout(), h.Summary())
		}
		return render.Rows(cmd.OutOrStdout(), []splitRow{splitRow(h.Summary())}, format)
	})
	formatFlags(cmd, &format)
	cmd.Flags().BoolVar(&listASes, "per-as", false, "print each AS with its role and providers, instead of the summary")
	cmd.Flags().StringVar(&output, "output", "", "write the hierarchy to a `file` of AS relationships, which --topology reads")
	return cmd
}

func sameFile(a, b string) bool {
	x, errX := os.Stat(a)
	y, errY := os.Stat(b)
	return errX == nil && errY == nil && os.SameFile(x, y)
}
