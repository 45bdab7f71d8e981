package configs_test

import (
	"strings"
	"testing"

	"hlpr/configs"
)

const (
	anchorsKey  = "anchors_file = '/a'\n"
	signingKeys = "key_file = '/k'\ncertificate_file = '/c'\n"
)

func TestARouterMaySignWithoutCheckingAndCheckWithoutSigning(t *testing.T) {
	for text, want := range map[string]configs.Trust{
		"":                        {Mode: configs.TrustOff},
		"[trust]\n" + signingKeys: {Mode: configs.TrustOff, KeyFile: "/k", CertificateFile: "/c"},
		"[trust]\nmode = 'Report'\n" + anchorsKey: {Mode: configs.TrustReport, AnchorsFile: "/a"},
		"[trust]\nmode = 'enforce'\n" + anchorsKey + signingKeys: {
			Mode: configs.TrustEnforce, AnchorsFile: "/a", KeyFile: "/k", CertificateFile: "/c",
		},
	} {
		if c, err := load(t, minimal+text); err != nil {
			t.Errorf("%q: %v", text, err)
		} else if c.Trust != want {
			t.Errorf("%q gives %+v", text, c.Trust)
		}
	}
}

func TestAnIncompleteTrustTableHasOneFault(t *testing.T) {
	for text, want := range map[string]string{
		"mode = 'on'":                         `"on" is not one of`,
		"mode = 'report'":                     "needs anchors_file",
		"mode = 'report'\nanchor_file = '/a'": `did you mean "anchors_file"?`,
		"mode = 'report'\nanchors_file = 'a'": "absolute path",
		"mode = 'enforce'\n" + anchorsKey:     "needs key_file",
		"key_file = '/k'":                     "go together",
		"certificate_file = '/c'":             "go together",
	} {
		_, err := load(t, minimal+"[trust]\n"+text)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q: got %v, want only %q", text, err, want)
		}
	}
}
