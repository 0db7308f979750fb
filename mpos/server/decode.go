package server

import (
	"net/http"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/internal/hextext"
	"github.com/tapkern/tapkern/kernel/emv/analyze"
	"github.com/tapkern/tapkern/kernel/emv/dict"
	"github.com/tapkern/tapkern/kernel/jsonview"
)

// maxDecoders bounds the processor time and the memory that decoding takes from taps.
const maxDecoders = 2

type decodeRequest struct {
	Input string `json:"input"`
}

// decode answers with what explain makes of the input. Card data is always masked.
func decode[T any](s *Server, c *call, explain func(input string) (T, error)) error {
	request, err := parse[decodeRequest](c)
	if err != nil {
		return err
	}
	if request.Input == "" {
		return invalidRequest.with(`give the text to decode in "input"`)
	}
	if err := chans.Take(c.r.Context(), s.decoders); err != nil {
		return err
	}
	data, err := func() ([]byte, error) {
		defer s.decoders.release()
		result, err := explain(request.Input)
		if err != nil {
			return nil, invalidInput.with("%v", err)
		}
		return marshal(result)
	}()
	if err != nil {
		return err
	}
	return c.send(http.StatusOK, jsonType, data)
}

// decodeHex is decode for an input of bytes.
func decodeHex[T any](s *Server, c *call, explain func(data []byte) (T, error)) error {
	return decode(s, c, func(input string) (none T, err error) {
		data, err := hextext.ParseInput(input)
		if err != nil {
			return none, err
		}
		return explain(data)
	})
}

func (s *Server) decodeTLV(c *call) error {
	return decodeHex(s, c, func(data []byte) (jsonview.TLV, error) { return jsonview.DecodeTLV(data, dict.Options{}) })
}

func (s *Server) decodeNDEF(c *call) error { return decodeHex(s, c, jsonview.DecodeNDEF) }

func (s *Server) decodeTrace(c *call) error {
	return decode(s, c, func(input string) (*analyze.Report, error) {
		return analyze.Log([]byte(input), analyze.Options{Keys: s.keys.Load()})
	})
}
