package configs

// RPKI is the [rpki] table. The zero RPKI stands for none.
type RPKI struct {
	Server string
}

// Validates reports whether the router has a source of RPKI data.
func (c *Config) Validates() bool { return c.RPKI.Server != "" }
