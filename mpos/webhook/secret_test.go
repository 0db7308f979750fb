package webhook

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
)

func TestSignatureVectors(t *testing.T) {
	vectors := testenv.VectorJSON[struct {
		Cases []struct {
			Secret    string `json:"secret_text"`
			ID        string `json:"id_text"`
			Timestamp int64
			Body      string `json:"body_text"`
			Signature string `json:"signature_text"`
		} `json:"standard_webhooks"`
	}](t, "payments/keys.json")
	require.NotEmpty(t, vectors.Cases)
	for _, v := range vectors.Cases {
		got, err := signatures([]Secret{testenv.Must(ParseSecret(v.Secret))}, v.ID, time.Unix(v.Timestamp, 0), []byte(v.Body))
		require.NoError(t, err)
		require.Equal(t, v.Signature, got)
	}
}

func TestSecretsAreCheckedAndNeverPrinted(t *testing.T) {
	text := func(size int) string {
		return "whsec_" + base64.StdEncoding.EncodeToString([]byte(strings.Repeat("k", size)))
	}
	for _, bad := range []string{"", "whsec_", "whsec_not base64", text(23), text(65)} {
		_, err := ParseSecret(bad)
		require.ErrorContains(t, err, "24 to 64")
	}
	o := Options{Secrets: []Secret{testenv.Must(ParseSecret(text(24) + "\n"))}}
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
		require.NotRegexp(t, "kkk|6b6b6b|107 107|0x6b, |a2tr", fmt.Sprintf(verb, o))
	}
}
