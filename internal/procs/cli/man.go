package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const manHead = `.TH HLPR 8 "" "hlpr %s" "System Manager's Manual"
.nh
.ad l
.SH NAME
hlpr \- %s
.SH SYNOPSIS
.B hlpr
.I command
.RI [ flags ]
.SH DESCRIPTION
HLP is a hybrid link-state and path-vector inter-domain routing protocol.
A router is a set of processes, which
.B hlpr run
or the systemd unit
.B hlpr.target
starts.
Under systemd, the process NAME is the unit
.BR hlpr\-NAME.service .
Restarting one of those leaves the routes in the kernel; stopping the target withdraws them.
.SH COMMANDS
`

const manTail = `.SH FILES
.TP
.I /etc/hlpr/hlpr.toml
The configuration.
.TP
.I /run/hlpr
The running router's bus address and credentials.
.TP
.IR /usr/share/doc/hlpr ", or the same below " /usr/local
The full manual.
.SH SEE ALSO
.BR ip\-route (8),
.BR systemctl (1)
`

// manCommand serves scripts/package. The page is made from the commands, so it cannot fall behind them.
func manCommand() *cobra.Command {
	cmd := command("man", "Print the manual page", 0, 0, func(cmd *cobra.Command, _ []string) error {
		root := cmd.Root()
		var page strings.Builder
		fmt.Fprintf(&page, manHead, roff(root.Version), roff(root.Short))
		describeCommands(&page, root)
		_, err := io.WriteString(cmd.OutOrStdout(), page.String()+manTail)
		return err
	})
	cmd.Hidden = true
	return cmd
}

// describeCommands writes a subsection for each command below parent.
func describeCommands(page io.Writer, parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if !cmd.IsAvailableCommand() {
			continue
		}
		usage := strings.TrimSuffix(cmd.UseLine(), " [flags]")
		if cmd.Name() == "completion" { // cobra's own, whose help runs to pages
			fmt.Fprintf(page, ".SS %s SHELL\n%s\n", roff(usage), roff(cmd.Short))
			continue
		}
		fmt.Fprintf(page, ".SS %s\n%s\n", roff(usage), roff(cmp.Or(cmd.Long, cmd.Short)))
		if cmd.HasAvailableSubCommands() && cmd.HasAvailablePersistentFlags() {
			fmt.Fprintln(page, ".PP\nAll its commands take these flags:")
		}
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) { describeFlag(page, flag) })
		describeCommands(page, cmd)
	}
}

func describeFlag(page io.Writer, flag *pflag.Flag) {
	if flag.Hidden {
		return
	}
	value, usage := pflag.UnquoteUsage(flag)
	switch flag.DefValue {
	case "", "0", "0s", "false", "[]":
	default:
		usage += "; default " + flag.DefValue
	}
	name := "--" + flag.Name
	if flag.Shorthand != "" {
		name = "-" + flag.Shorthand + ", " + name
	}
	fmt.Fprintf(page, ".TP\n\\fB%s\\fR \\fI%s\\fR\n%s\n", roff(name), roff(value), roff(usage))
}

// roff quotes text. The empty glyph keeps a line that starts with a dot from being taken as a request.
func roff(text string) string {
	return `\&` + strings.NewReplacer(`\`, `\e`, "-", `\-`, `"`, `\(dq`, "\n", "\n\\&").Replace(text)
}
