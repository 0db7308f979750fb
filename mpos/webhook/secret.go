package webhook

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

// A Secret signs messages. Its key is out of the reach of fmt, slog and JSON.
type Secret struct {
	sign func(id string, at time.Time, body []byte) (string, error)
}

// ParseSecret reads "whsec_" and 24 to 64 bytes in base64. Its error never quotes the text.
func ParseSecret(text string) (Secret, error) {
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(strings.TrimSpace(text), "whsec_"))
	if err != nil || len(key) < 24 || len(key) > 64 {
		return Secret{}, errors.New("webhook: a secret is whsec_ and 24 to 64 random bytes in base64, as 'openssl rand -base64 32' makes them")
	}
	signer, err := standardwebhooks.NewWebhookRaw(key)
	if err != nil {
		return Secret{}, fmt.Errorf("webhook: %w", err)
	}
	return Secret{signer.Sign}, nil
}

// ParseSecrets reads secrets with spaces between them, as there are two while one
// replaces the other.
func ParseSecrets(text string) (secrets []Secret, err error) {
	for word := range strings.FieldsSeq(text) {
		secret, err := ParseSecret(word)
		if err != nil {
			return nil, err
		}
		secrets = append(secrets, secret)
	}
	return secrets, nil
}

// String hides the key.
func (Secret) String() string { return "whsec_********" }

// signatures returns the webhook-signature header.
func signatures(secrets []Secret, id string, at time.Time, body []byte) (_ string, err error) {
	all := make([]string, len(secrets))
	for i, secret := range secrets {
		if all[i], err = secret.sign(id, at, body); err != nil {
			return "", err
		}
	}
	return strings.Join(all, " "), nil
}
