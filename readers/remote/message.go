package remote

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/internal/safetext"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/amr220"
)

// Subprotocol is the WebSocket subprotocol that a relay offers.
const Subprotocol = "tapkern.relay"

// IDPrefix starts the ID of every relayed reader.
const IDPrefix = "relay-"

const (
	version    = 1
	maxHello   = 4096
	maxMessage = 2 << 20
	minSecret  = 32
	maxSecret  = 128
	maxName    = 128
)

// A Hello is what a relay has said of its reader.
type Hello struct {
	ID    string // proven by the relay's secret
	Model string // the Model of one of [Models]; empty from an edge that needs no key
	Name  string // the relay's word only, with control characters escaped
}

// parseHello ignores fields that it does not know, so that a later relay may add some.
func parseHello(data []byte, fromEdge bool) (Hello, *farewell) {
	var head struct {
		Type    string
		Version int
	}
	var h struct{ Model, Secret, Name string }
	switch {
	case json.Unmarshal(data, &head) != nil || head.Type != "hello":
		return Hello{}, badMessage("the first message must be a hello, in JSON")
	case head.Version != version:
		return Hello{}, &farewell{"version", false, fmt.Errorf("the relay speaks version %d, and the server version %d", head.Version, version)}
	case json.Unmarshal(data, &h) != nil:
		return Hello{}, badMessage("the hello's model, secret and name must be strings")
	case (h.Model != "" || !fromEdge) && !slices.ContainsFunc(Models(), func(m Model) bool { return m.Model == h.Model }):
		return Hello{}, badMessage("the hello's model must be %q or %q", modelAMR220, modelACR1255U)
	case len(h.Secret) < minSecret || len(h.Secret) > maxSecret:
		return Hello{}, badMessage("the hello's secret must have %d to %d bytes", minSecret, maxSecret)
	case len(h.Name) > maxName:
		return Hello{}, badMessage("the hello's name is past the limit of %d bytes", maxName)
	}
	sum := sha256.Sum256([]byte("tapkern relay\x00" + h.Secret))
	return Hello{ID: IDPrefix + hex.EncodeToString(sum[:16]), Model: h.Model, Name: safetext.Escape(h.Name)}, nil
}

type ready struct {
	Type   string `json:"type"`
	Reader string `json:"reader"`
}

type bye struct {
	Type    string `json:"type"`
	Code    string `json:"code"`
	Message string `json:"message"`
	Retry   bool   `json:"retry"`
}

// A farewell is an error, and what the relay is told of it.
type farewell struct {
	code  string
	retry bool
	error
}

func (f *farewell) Unwrap() error { return f.error }

func badMessage(format string, args ...any) *farewell {
	return &farewell{"bad_message", false, fmt.Errorf(format, args...)}
}

// explain judges a driver's error.
func explain(err error) *farewell {
	switch {
	case errors.Is(err, readers.ErrAuthentication):
		return &farewell{"authentication", false, err}
	case errors.Is(err, errors.ErrUnsupported):
		return &farewell{"refused", false, err}
	}
	return &farewell{"reader_failed", true, err}
}

const (
	modelAMR220   = "amr220"
	modelACR1255U = "acr1255u"
)

// A Model is all that a relay needs to know of a kind of reader.
type Model struct {
	Model      string    `json:"model"` // for the hello
	Name       string    `json:"name"`
	NamePrefix string    `json:"name_prefix,omitempty"` // of the name that it advertises
	Services   []Service `json:"services"`              // a reader has one of these
}

// A Service is the UUIDs of a GATT service and its characteristics, in lower case.
type Service struct {
	Service string `json:"service"`
	Write   string `json:"write"`
	Notify  string `json:"notify"`
}

// Models returns the kinds of reader that can be relayed.
func Models() []Model {
	service := func(service, write, notify string) Service {
		return Service{strings.ToLower(service), strings.ToLower(write), strings.ToLower(notify)}
	}
	return []Model{
		{modelAMR220, "AMR220-C1", "", []Service{service(amr220.ServiceUUID, amr220.WriteUUID, amr220.NotifyUUID)}},
		{modelACR1255U, "ACR1255U-J1", acr1255u.NamePrefix, []Service{
			service(acr1255u.ServiceUUID, acr1255u.WriteUUID, acr1255u.NotifyUUID),
			service(acr1255u.ServiceUUIDV2, acr1255u.WriteUUIDV2, acr1255u.NotifyUUIDV2),
		}},
	}
}
