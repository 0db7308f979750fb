package readers

import "context"

// An Authenticator keeps a Bluetooth reader's master key away from its driver. It runs
// the authentication, and gives the driver only the key of that one session.
type Authenticator interface {
	// Authenticate runs the Authenticate function of the driver's package, which
	// model names: "amr220" or "acr1255u".
	Authenticate(ctx context.Context, model string, step AuthStep) (session [16]byte, err error)
}

// An AuthStep sends a reader step 1 or 2 of its authentication, and returns the answer.
type AuthStep func(ctx context.Context, number int, data []byte) ([]byte, error)
