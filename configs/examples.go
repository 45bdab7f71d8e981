package configs

import _ "embed" // the demo must run outside a checkout

// Figure2 is the lab topology of the paper's figure 2.
//
//go:embed labs/figure2.toml
var Figure2 string
