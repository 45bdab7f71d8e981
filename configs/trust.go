package configs

import toml "hlpr/internal/configs/tomlfile"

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

func readTrust(t *toml.Table) Trust {
	file := func(key string) string { return toml.Get(t, key, "", absolutePath) }
	trust := Trust{
		Mode:        toml.Get(t, "mode", TrustOff, toml.OneOf(TrustOff, TrustReport, TrustEnforce)),
		AnchorsFile: file("anchors_file"), KeyFile: file("key_file"), CertificateFile: file("certificate_file"),
	}
	if t.HasUnknown() { // the checks would only echo a misspelt key
		return trust
	}
	if trust.Mode != TrustOff && !t.Has("anchors_file") {
		t.Failf("mode", "mode = %q needs anchors_file", trust.Mode)
	}
	if t.Has("key_file") != t.Has("certificate_file") {
		t.Failf("key_file", "key_file and certificate_file go together")
	} else if trust.Mode == TrustEnforce && !t.Has("key_file") {
		t.Failf("mode", `mode = "enforce" needs key_file and certificate_file, to sign our own links and prefixes`)
	}
	return trust
}
