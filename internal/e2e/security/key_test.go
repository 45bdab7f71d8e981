package security_test

import (
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"hlpr/internal/e2e/rig"
	"hlpr/internal/hlp/pki"
	"hlpr/internal/testenv"
)

// keyFiles are the paths of one AS's files.
type keyFiles struct{ asn, key, request, chain string }

func createKey(t *testing.T, asn string) keyFiles {
	t.Helper()
	k := keyFiles{asn: asn, key: filepath.Join(t.TempDir(), "key.pem")}
	k.request = testFile(t, "request.pem", rig.Hlpr("key", "create", k.key, "--asn", asn).Succeeds(t))
	return k
}

func createAnchor(t *testing.T, asn string) keyFiles {
	t.Helper()
	k := createKey(t, asn)
	k.chain = testFile(t, "anchor.pem", rig.Hlpr("key", "anchor", k.key, "--asn", asn).Succeeds(t))
	return k
}

func (k keyFiles) certify(customer keyFiles, flags ...string) rig.Result {
	return rig.Hlpr(append([]string{"key", "certify", customer.request, "--asn", customer.asn, "--key", k.key, "--certificate", k.chain}, flags...)...)
}

func (k keyFiles) createCustomer(t *testing.T, asn string, flags ...string) keyFiles {
	t.Helper()
	customer := createKey(t, asn)
	customer.chain = testFile(t, "chain.pem", k.certify(customer, flags...).Succeeds(t))
	return customer
}

func (k keyFiles) checkWith(t *testing.T, mode, anchors string) rig.Result {
	const text = "[router]\nasn = %s\nid = '192.0.2.1'\n[trust]\nmode = %q\nanchors_file = %q\nkey_file = %q\ncertificate_file = %q\n"
	return rig.Hlpr("check", testFile(t, "hlpr.toml", fmt.Sprintf(text, k.asn, mode, anchors, k.key, k.chain)))
}

func pemText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	return string(text)
}

func TestKeysAreCertifiedDownTheHierarchy(t *testing.T) {
	t.Parallel()
	top := createAnchor(t, "64496")
	middle := top.createCustomer(t, "64497", "--valid", "30d")
	stub := middle.createCustomer(t, "64498", "--stub")
	items, err := rig.Decode[[]pki.Item](rig.Hlpr("key", "show", stub.chain, "--anchors", top.chain, "--json"))
	check(t, err)
	if len(items) != 2 || items[0].Kind != "stub" || items[0].ASN != 64498 || items[1].Kind != "transit" || items[1].Issuer != 64496 ||
		items[1].Expires.Sub(items[1].Begins) != 30*24*time.Hour+time.Hour || !items[0].Expires.Equal(items[1].Expires) {
		t.Fatalf("the chain is %+v", items)
	}
	public := base64.StdEncoding.EncodeToString(items[0].Key[:])
	check(t, rig.Contains(rig.Hlpr("key", "show", stub.request).Succeeds(t), "request AS64498 - - "+public))
	if got := strings.Join(strings.Fields(rig.Hlpr("key", "show", stub.key).Succeeds(t)), " "); got != "KIND AS ISSUER EXPIRES PUBLIC KEY key - - - "+public {
		t.Errorf("a key shows as %q", got)
	}
	check(t, rig.Contains(rig.Hlpr("key", "show", top.chain, "--anchors", top.chain).Succeeds(t), "anchor AS64496 AS64496", "is valid until"))
	check(t, rig.Contains(middle.certify(stub).Stderr, "when our own chain expires"))

	rig.Hlpr("key", "show", stub.chain, "--anchors", createAnchor(t, "64496").chain).Fails(t, "not signed by the key of AS64496")
	stub.certify(createKey(t, "64499")).Fails(t, "certified as a stub")
	top.certify(keyFiles{asn: "64499", request: stub.request}).Fails(t, "the request is for AS64498, not AS64499")
	for _, valid := range []string{"0d", "-1h", "365", "1y", "65535d"} {
		top.certify(stub, "--valid", valid).Fails(t, "such as 365d")
	}
}

func TestAKeyFileIsPrivateAndNeverReplaced(t *testing.T) {
	t.Parallel()
	k := createKey(t, "64496")
	before := pemText(t, k.key)
	rig.Hlpr("key", "create", k.key, "--asn", "64496").Fails(t, "exists")
	rig.Hlpr("key", "create", k.key+"2").Fails(t, `"asn" not set`)
	info, err := os.Stat(k.key)
	check(t, err)
	if info.Mode() != 0o600 || pemText(t, k.key) != before {
		t.Errorf("the key has changed, or its mode is wrong: %v", info.Mode())
	}
	check(t, os.Chmod(k.key, 0o640))
	k.chain = testFile(t, "anchor.pem", rig.Hlpr("key", "anchor", k.key, "--asn", k.asn).Succeeds(t))
	check(t, os.Chmod(k.key, 0o644))
	k.checkWith(t, "off", k.chain).Fails(t, "every user has access")

	body := strings.Split(before, "\n")[1]
	for _, damaged := range []string{body, strings.ReplaceAll(before, "\n", " "), strings.Replace(before, body, body[4:], 1)} {
		r := rig.Hlpr("key", "show", testFile(t, "damaged.pem", damaged))
		r.Fails(t, "damaged.pem: ")
		if strings.Contains(r.Stdout+r.Stderr, body[30:40]) {
			t.Errorf("the error quotes the key: %s", r.Stderr)
		}
	}
}

func TestCheckVerifiesOurOwnChain(t *testing.T) {
	t.Parallel()
	top := createAnchor(t, "64496")
	us := top.createCustomer(t, "64497")
	us.checkWith(t, "enforce", top.chain).Succeeds(t)
	us.checkWith(t, "off", "/missing.pem").Succeeds(t)
	us.checkWith(t, "report", "/missing.pem").Fails(t, "/missing.pem: no such file")
	us.checkWith(t, "report", createAnchor(t, "64511").chain).Fails(t, "AS64496, which is not a trust anchor")
	keyFiles{asn: "64498", key: us.key, chain: us.chain}.checkWith(t, "off", top.chain).Fails(t, "for AS64497, but we are AS64498")
	keyFiles{asn: us.asn, key: top.key, chain: us.chain}.checkWith(t, "off", top.chain).Fails(t, "for another key")

	old, err := pki.Anchor([]byte(pemText(t, top.key)), 64496, time.Now().Add(-2*time.Hour), time.Hour)
	check(t, err)
	top.chain = testFile(t, "old.pem", string(old))
	us.checkWith(t, "report", top.chain).Fails(t, "the certificate of AS64496 expired")
	top.checkWith(t, "off", top.chain).Fails(t, "old.pem: the chain expired")
}

func TestPEMReadsTheSameHoweverItWasSaved(t *testing.T) {
	t.Parallel()
	top := createAnchor(t, "64496")
	us := top.createCustomer(t, "64497").createCustomer(t, "64498")
	for name, save := range map[string]func(string) string{
		"CRLF": strings.NewReplacer("\n", "\r\n").Replace,
		"BOM":  strings.NewReplacer("-----BEGIN", "\ufeff-----BEGIN").Replace,
		"UTF-16": func(s string) string {
			text, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(s)
			check(t, err)
			return text
		},
	} {
		again := func(path string) string { return testFile(t, name, save(pemText(t, path))) }
		saved := keyFiles{us.asn, again(us.key), again(us.request), again(us.chain)}
		saved.checkWith(t, "enforce", again(top.chain)).Succeeds(t)
		top.certify(saved).Succeeds(t)
	}
}

func TestOpenSSLAndHlprAcceptEachOthersFiles(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("openssl"); err != nil {
		testenv.Skip(t, "this test needs openssl")
	}
	openssl := func(args ...string) rig.Result { return rig.RunCommand(exec.Command("openssl", args...)) }
	top := createAnchor(t, "64496")
	theirs := keyFiles{asn: "64497", key: testFile(t, "key.pem", openssl("genpkey", "-algorithm", "ed25519").Succeeds(t))}
	theirs.request = testFile(t, "request.pem", openssl("req", "-new", "-key", theirs.key, "-subj", "/O=Example/CN=AS64497").Succeeds(t))
	theirs.chain = testFile(t, "chain.pem", top.certify(theirs).Succeeds(t))
	stub := theirs.createCustomer(t, "64498", "--stub")
	verify := func(chain string) rig.Result {
		return openssl("verify", "-x509_strict", "-CAfile", top.chain, "-untrusted", chain, chain)
	}
	verify(stub.chain).Succeeds(t)
	block, rest := pem.Decode([]byte(pemText(t, stub.chain)))
	block.Bytes[len(block.Bytes)-40] ^= 1
	verify(testFile(t, "forged.pem", string(pem.EncodeToMemory(block))+string(rest))).Fails(t, "signature failure")

	theirs.chain = testFile(t, "anchor.pem", openssl("req", "-x509", "-key", theirs.key, "-subj", "/CN=AS64497").Succeeds(t))
	theirs.createCustomer(t, "64499").checkWith(t, "enforce", theirs.chain).Succeeds(t)
}
