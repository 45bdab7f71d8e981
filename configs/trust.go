package configs

// Trust is the [trust] table.
type Trust struct {
	Mode            TrustMode
	AnchorsFile     string
	KeyFile         string
	CertificateFile string
}

// A TrustMode says what becomes of links and records that are not signed as they should be.
type TrustMode string

// The modes.
const (
	TrustOff     TrustMode = "off"
	TrustReport  TrustMode = "report"
	TrustEnforce TrustMode = "enforce"
)
