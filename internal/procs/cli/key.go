package cli

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"hlpr/hlp"
	"hlpr/internal/hlp/pki"
	"hlpr/internal/procs/credentials"
	"hlpr/internal/procs/render"
)

const day = 24 * time.Hour

func keyCommand() *cobra.Command {
	return group("key", "Create, certify and show the keys that sign links and prefixes",
		keyCreateCommand(), keyAnchorCommand(), keyCertifyCommand(), keyShowCommand())
}

// issuingCommand returns a command that makes a PEM text for an AS from a file, and prints it.
func issuingCommand(use, short, whose string, issue func(path string, as hlp.ASN) ([]byte, error)) *cobra.Command {
	var as hlp.ASN
	cmd := command(use, short, 1, 1, func(cmd *cobra.Command, args []string) error {
		text, err := issue(args[0], as)
		if err == nil {
			_, err = cmd.OutOrStdout().Write(text)
		}
		return err
	})
	cmd.Flags().Func("asn", whose+" AS `number`", func(text string) (err error) {
		as, err = hlp.ParseASN(text)
		return err
	})
	_ = cmd.MarkFlagRequired("asn") // it exists
	return cmd
}

func keyCreateCommand() *cobra.Command {
	short := "Write a new private key, and print the request that a provider certifies"
	return issuingCommand("create KEY", short, "our", func(path string, as hlp.ASN) ([]byte, error) {
		key, err := pki.NewKey()
		if err != nil {
			return nil, err
		}
		if err := writeKey(path, key); err != nil {
			return nil, err
		}
		return pki.Request(key, as)
	})
}

func writeKey(path string, key []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, os.ErrExist) {
		return fmt.Errorf("%s exists, and a key never replaces a file; choose another name", path)
	} else if err != nil {
		return err
	}
	_, err = f.Write(key)
	err = errors.Join(err, f.Sync(), f.Close())
	if err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

func keyAnchorCommand() *cobra.Command {
	valid := validity(3650 * day)
	short := "Print the self-signed certificate that makes a tier-1 AS's key a trust anchor"
	cmd := issuingCommand("anchor KEY", short, "our", func(path string, as hlp.ASN) ([]byte, error) {
		key, err := credentials.Key(path)
		if err != nil {
			return nil, err
		}
		return pki.Anchor(key, as, time.Now(), time.Duration(valid))
	})
	cmd.Flags().Var(&valid, "valid", "how long the certificate lasts")
	return cmd
}

func keyCertifyCommand() *cobra.Command {
	var keyFile, certificateFile string
	var stub bool
	valid := validity(365 * day)
	short := "Certify a customer's request, and print the customer's chain"
	cmd := issuingCommand("certify REQUEST", short, "the customer's", func(path string, as hlp.ASN) ([]byte, error) {
		id, err := credentials.Identity(keyFile, certificateFile)
		if err != nil {
			return nil, err
		}
		now := time.Now()
		chain, err := credentials.Parse(path, func(request []byte) ([]byte, error) {
			return id.Certify(request, as, stub, now, time.Duration(valid))
		})
		if err == nil && id.Expires().Sub(now) < time.Duration(valid) {
			fmt.Fprintf(os.Stderr, "hlpr: the certificate lasts only until %s, when our own chain expires\n", moment(id.Expires()))
		}
		return chain, err
	})
	cmd.Flags().StringVar(&keyFile, "key", "", "the `file` with our key")
	cmd.Flags().StringVar(&certificateFile, "certificate", "", "the `file` with our chain")
	cmd.Flags().BoolVar(&stub, "stub", false, "the customer cannot certify others")
	cmd.Flags().Var(&valid, "valid", "how long the certificate lasts, if our own chain does")
	_, _ = cmd.MarkFlagRequired("key"), cmd.MarkFlagRequired("certificate") // they exist
	return cmd
}

// A validity is a flag that takes days, as well as the usual units of time.
type validity time.Duration

func (v *validity) Type() string   { return "time" }
func (v *validity) String() string { return fmt.Sprintf("%dd", time.Duration(*v)/day) }

func (v *validity) Set(text string) error {
	const mostDays = 36500
	d, err := time.ParseDuration(text)
	if number, inDays := strings.CutSuffix(text, "d"); inDays {
		var days uint64
		days, err = strconv.ParseUint(number, 10, 16)
		d = time.Duration(days) * day
	}
	if err != nil || d < time.Second || d > mostDays*day {
		return fmt.Errorf("expected a time from 1s to %dd, such as 365d or 12h", mostDays)
	}
	*v = validity(d)
	return nil
}

func keyShowCommand() *cobra.Command {
	var anchorsFile string
	var format render.Format
	cmd := command("show FILE", "Show the public part of a key, a request or certificates", 1, 1, func(cmd *cobra.Command, args []string) error {
		items, err := credentials.Parse(args[0], pki.Describe)
		if err != nil {
			return err
		}
		rows := render.Map(items, func(item pki.Item) keyRow { return keyRow(item) })
		if err := render.Rows(cmd.OutOrStdout(), rows, format); err != nil || !cmd.Flags().Changed("anchors") {
			return err
		}
		expires, err := verifyChain(args[0], anchorsFile)
		if err == nil && format == render.AsTable {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "\nThe chain is valid until %s.\n", moment(expires))
		}
		return err
	})
	cmd.Flags().StringVar(&anchorsFile, "anchors", "", "verify the chain against the trust anchors in this `file`")
	formatFlags(cmd, &format)
	return cmd
}

func verifyChain(path, anchorsFile string) (expires time.Time, err error) {
	anchors, err := credentials.Parse(anchorsFile, pki.ParseAnchors)
	if err != nil {
		return expires, err
	}
	return credentials.Parse(path, func(text []byte) (time.Time, error) {
		chain, err := pki.ParseChain(text)
		if err == nil {
			_, expires, err = anchors.Verify(chain, time.Now())
		}
		return expires, err
	})
}

type keyRow pki.Item

func (r keyRow) Cells() []render.Cell {
	as := func(as hlp.ASN) any {
		if as == 0 {
			return ""
		}
		return as
	}
	key, _ := r.Key.MarshalText() // it cannot fail
	return []render.Cell{
		render.C("kind", r.Kind), render.C("as", as(r.ASN)), render.C("issuer", as(r.Issuer)),
		render.C("expires", moment(r.Expires)), render.C("public key", string(key)),
	}
}

func moment(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}
