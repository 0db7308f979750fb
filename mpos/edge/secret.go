package edge

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/tapkern/tapkern/internal/textfile"
)

func isSecret(text string) bool { return len(text) >= 32 && len(text) <= 128 }

// LoadSecret returns the [Options].Secret that a file keeps. If there is no such file,
// it makes a new secret and stores it there, so that the reader keeps its ID.
func LoadSecret(path string) (string, error) {
	text, err := textfile.ReadText(path)
	if errors.Is(err, fs.ErrNotExist) {
		text = []byte(rand.Text() + rand.Text() + "\n")
		err = textfile.Save(path, text)
	}
	if err != nil {
		return "", err
	}
	if secret := strings.TrimSpace(string(text)); isSecret(secret) {
		return secret, nil
	}
	return "", fmt.Errorf("%s must hold a secret of 32 to 128 characters: delete it to make a new one", path)
}
