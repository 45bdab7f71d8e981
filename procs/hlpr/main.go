// Hlpr is a router suite for Linux that speaks HLP. Run "hlpr help" for its commands.
package main

import (
	"os"

	"hlpr/internal/procs/cli"
)

func main() { os.Exit(cli.Main()) }
