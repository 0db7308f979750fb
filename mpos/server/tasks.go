package server

import (
	"cmp"
	"errors"

	"github.com/tapkern/tapkern/internal/hextext"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/jsonview"
	"github.com/tapkern/tapkern/kernel/provision"
	"github.com/tapkern/tapkern/tags/sun"
	"github.com/tapkern/tapkern/tags/ultralight"
)

// A tagRequest is what every request for a tag may say.
type tagRequest struct {
	target
	TimeoutMS *int64 `json:"timeout_ms"`

	UID      *string `json:"uid"`
	Blank    bool    `json:"blank"`
	Original bool    `json:"original"`
	Chip     string  `json:"chip"`

	Password string   `json:"password"`
	Keys     []string `json:"keys"`
}

// complete adds to a task what the request expects of the tag, and its keys.
func (r tagRequest) complete(task *kernel.Task) (err error) {
	task.Expect = kernel.Expectation{Blank: r.Blank, Original: r.Original}
	if r.UID != nil {
		if task.Expect.UID, _ = hextext.Parse(*r.UID); len(task.Expect.UID) == 0 {
			return errors.New(`"uid" must be hex: leave it out to take any tag`)
		}
	}
	if r.Chip != "" {
		if task.Chip, err = ultralight.ParseChip(r.Chip); err != nil {
			return err
		}
	}
	if r.Password != "" {
		r.Keys = append(r.Keys, "password:"+r.Password)
	}
	if len(r.Keys) > 0 {
		task.Keys = new(kernel.Keyring)
	}
	for _, text := range r.Keys {
		err = cmp.Or(err, task.Keys.AddText(text))
	}
	return err
}

// tagRoute serves an action that takes no fields of its own.
func (s *Server) tagRoute(action kernel.Action) func(*call) error {
	return withBody(func(c *call, request tagRequest) error {
		return s.awaitTag(c, request, kernel.Task{Action: action})
	})
}

type formatRequest struct {
	tagRequest
	Capacity int    `json:"capacity"`
	KeyB     string `json:"key_b"`
}

func (s *Server) formatTag(c *call, request formatRequest) error {
	task := kernel.Task{Action: kernel.Format, FormatBlank: true, Capacity: request.Capacity}
	if request.Capacity < 0 {
		return invalidRequest.with(`"capacity" cannot be negative`)
	}
	if request.KeyB != "" {
		if task.NewKeys = new(kernel.Keyring); task.NewKeys.AddText(request.KeyB) != nil {
			return invalidRequest.with(`"key_b" must be 6 bytes of hex`)
		}
	}
	return s.awaitTag(c, request.tagRequest, task)
}

type protectRequest struct {
	tagRequest
	NewPassword string `json:"new_password"`
	Reads       bool   `json:"reads"`
}

func (s *Server) protectTag(c *call, request protectRequest) error {
	secret, err := kernel.ParsePassword(request.NewPassword)
	if err != nil {
		return invalidRequest.with(`"new_password": %v`, err)
	}
	return s.awaitTag(c, request.tagRequest, kernel.Task{Action: kernel.Protect, NewKeys: secret, ProtectReads: request.Reads})
}

// An encodeRequest is one row of an encoding run. It has no other kinds of record,
// since some of them name files, which would be the server's.
type encodeRequest struct {
	tagRequest
	URI         string            `json:"uri"`
	Text        string            `json:"text"`
	Lang        string            `json:"lang"`
	Cells       map[string]string `json:"cells"`
	Mirror      bool              `json:"mirror"`
	Format      bool              `json:"format"`
	Lock        bool              `json:"lock"`
	NewPassword string            `json:"new_password"`
}

func (s *Server) encodeTag(c *call, request encodeRequest) (err error) {
	o := provision.Options{
		Lang: cmp.Or(request.Lang, "en"), FormatBlank: request.Format, Issuer: s.options.SUNIssuer,
		Steps: provision.Steps{Mirror: request.Mirror, Lock: request.Lock},
	}
	for _, record := range []provision.Record{{Kind: "uri", Value: request.URI}, {Kind: "text", Value: request.Text}} {
		if record.Value != "" {
			o.Records = append(o.Records, record)
		}
	}
	if request.NewPassword != "" {
		if o.Password, err = kernel.ParsePassword(request.NewPassword); err != nil {
			return invalidRequest.with(`"new_password": %v`, err)
		}
	}
	row, err := provision.NewRowWith(o, request.Cells)
	if err != nil {
		return invalidRequest.with("the row: %v", err)
	}
	return s.awaitRow(c, request.tagRequest, kernel.Task{Action: kernel.Write}, row)
}

var errNoSUNKeys = noSUN.with("the service has not been given the keys for that")

type provisionRequest struct {
	tagRequest
	URL  string `json:"url"`
	Data string `json:"data"`
}

func (s *Server) provisionSUN(c *call, request provisionRequest) (err error) {
	if s.options.SUNIssuer == nil {
		return errNoSUNKeys
	}
	setup := &sun.Setup{Issuer: s.options.SUNIssuer, Data: []byte(request.Data)}
	setup.Template, err = sun.ParseTemplate(request.URL)
	if err = cmp.Or(err, setup.Check()); err != nil {
		return invalidRequest.with("%v", err)
	}
	return s.awaitTag(c, request.tagRequest, kernel.Task{Action: kernel.Provision, SUN: setup})
}

func (s *Server) resetSUN(c *call, request tagRequest) error {
	if s.options.SUNIssuer == nil {
		return errNoSUNKeys
	}
	return s.awaitTag(c, request, kernel.Task{Action: kernel.Reset, SUN: &sun.Setup{Issuer: s.options.SUNIssuer}})
}

type verifyRequest struct {
	URL string `json:"url"`
}

func (s *Server) verifySUN(c *call, request verifyRequest) error {
	if s.options.SUNVerifier == nil {
		return errNoSUNKeys
	}
	tap, err := s.options.SUNVerifier.Verify(request.URL)
	if err != nil {
		return err
	}
	return c.reply(jsonview.SUNOf(tap))
}
