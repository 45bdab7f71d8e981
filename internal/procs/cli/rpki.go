package cli

import (
	"fmt"
	"io"

	"hlpr/configs"
	"hlpr/rpki"
)

// checkRPKI reads the validator's file, if there is one.
func checkRPKI(out io.Writer, c configs.RPKI) error {
	if c.File == "" {
		return nil
	}
	data, err := rpki.ReadFile(c.File)
	if err != nil {
		return fmt.Errorf("the file under [rpki]: %w", err)
	}
	_, err = fmt.Fprintf(out, "%s has VRPs: %d, ASPA records: %d\n", c.File, data.VRPs.Len(), len(data.ASPAs))
	return err
}
