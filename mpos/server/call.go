package server

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"mime"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/tapkern/tapkern/internal/safetext"
)

const (
	jsonType    = "application/json"
	problemType = "application/problem+json"

	maxBody = 2 << 20

	// statusClientGone is logged and counted, but never sent.
	statusClientGone = 499
)

// A call is one request and its response. Its deadlines are its own, so that they
// hold on any http.Server, and so that a long wait outlasts that server's.
type call struct {
	w          http.ResponseWriter
	r          *http.Request
	control    *http.ResponseController
	timeout    time.Duration
	body       []byte
	bodyFailed bool // reading the body failed; that ends the request's context, but the client may still take an answer
	status     int
}

// limitReading also bounds net/http's own draining of a body that is refused unread.
func (c *call) limitReading() {
	if c.r.ContentLength != 0 {
		_ = c.control.SetReadDeadline(time.Now().Add(c.timeout)) // Not every writer can.
	}
}

func (c *call) limitWriting() { _ = c.control.SetWriteDeadline(time.Now().Add(c.timeout)) }

func (c *call) unlimitWriting() { _ = c.control.SetWriteDeadline(time.Time{}) }

func (c *call) readBody() (err error) {
	if c.r.ContentLength > maxBody {
		err = &http.MaxBytesError{Limit: maxBody}
	} else if c.r.ContentLength != 0 {
		c.body, err = io.ReadAll(http.MaxBytesReader(c.w, c.r.Body, maxBody))
	}
	c.bodyFailed = err != nil
	switch _, isLong := errors.AsType[*http.MaxBytesError](err); {
	case isLong:
		return tooLarge.with("the body is past the limit of 2 MiB")
	case errors.Is(err, os.ErrDeadlineExceeded):
		return slowRequest.with("the body did not arrive within %v", c.timeout)
	case err != nil:
		return invalidRequest.with("the body is cut short or malformed")
	}
	_ = c.control.SetReadDeadline(time.Time{})
	c.unlimitWriting()
	return nil
}

// parse reads the body strictly, since a misspelt field could mean another reader.
// No body is the empty object.
func parse[T any](c *call) (request T, err error) {
	body := c.body
	if c.body = nil; len(body) == 0 {
		return request, nil
	}
	if header := c.r.Header.Get("Content-Type"); header != "" {
		if media, _, _ := mime.ParseMediaType(header); media != jsonType {
			return request, notJSON.with("the body's Content-Type must be %s", jsonType)
		}
	}
	err = decodeStrictly(body, &request)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		field := wrong.Field[strings.LastIndex(wrong.Field, ".")+1:]
		return request, invalidRequest.with("the field %q cannot be a JSON %s", field, wrong.Value)
	} else if ok {
		return request, invalidRequest.with("the body must be a JSON object")
	} else if err != nil {
		return request, invalidRequest.with("the body is not the JSON that this route takes: %s", strings.TrimPrefix(err.Error(), "json: "))
	}
	return request, nil
}

// decodeStrictly refuses a field that into lacks, and anything after the value.
func decodeStrictly[T any](data []byte, into *T) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return err
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return errors.New("it goes on after its JSON")
	}
	return nil
}

// withBody makes a route of a handler that takes the parsed body.
func withBody[T any](handle func(*call, T) error) func(*call) error {
	return func(c *call) error {
		request, err := parse[T](c)
		if err != nil {
			return err
		}
		return handle(c, request)
	}
}

// marshal returns one line that is safe to print on a terminal.
func marshal(v any) ([]byte, error) {
	data, err := json.Marshal(v)
	return append(safetext.JSON(data), '\n'), err
}

func (c *call) reply(v any) error { return c.sendJSON(http.StatusOK, jsonType, v) }

func (c *call) sendJSON(status int, contentType string, v any) error {
	data, err := marshal(v)
	if err != nil {
		return err
	}
	return c.send(status, contentType, data)
}

// send returns nil, since a client that does not take its answer can get no other.
func (c *call) send(status int, contentType string, data []byte) error {
	if c.status = status; contentType != "" {
		c.w.Header().Set("Content-Type", contentType)
	}
	c.limitWriting()
	c.w.WriteHeader(status)
	_, _ = c.w.Write(data)
	return nil
}
