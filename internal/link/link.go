// Package link decides which URIs are fit to be put on a tag.
package link

import (
	"fmt"
	"regexp"
	"strings"
)

var (
	// A host with a port would pass for a scheme if a scheme could have dots, and a Windows
	// drive if a backslash could follow the colon.
	wholeURI = regexp.MustCompile(`^(?i)([a-z][a-z0-9+-]*:[^\\]|[a-z][a-z0-9+.-]*:/)`)
	webURI   = regexp.MustCompile(`^(?i)https?:`)
	webHost  = regexp.MustCompile(`^(?i)https?://[^/?#\s]+([/?#]\S*)?$`)
)

// Check returns an error if no phone would open text. It passes over the ^ of a
// SUN template.
func Check(text string) error {
	text = strings.Replace(text, "^", "", 1)
	if !wholeURI.MatchString(text) || webURI.MatchString(text) && !webHost.MatchString(text) {
		return fmt.Errorf("%q is no URI that a phone opens: it needs a scheme such as https://, and no spaces", text)
	}
	return nil
}
