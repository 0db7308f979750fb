package server_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"mime"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/mpos/server"
)

type schema struct {
	Ref             string `json:"$ref"`
	Type            any
	Format, Pattern string
	Enum, Required  []string
	Properties      map[string]*schema
	Items           *schema
}

type content map[string]struct {
	Schema *schema
	Events map[string]*schema `json:"x-events"`
}

type response struct {
	Ref     string `json:"$ref"`
	Content content
}

type operation struct {
	Security    *[]any
	RequestBody *struct{ Content content }
	Responses   map[int]response
}

var api struct {
	Paths      map[string]map[string]operation
	Components struct {
		Schemas   map[string]*schema
		Responses map[string]response
	}
}

var (
	apiPaths = http.NewServeMux() // finds a request's path in api
	patterns sync.Map
)

func init() {
	must(0, json.Unmarshal(server.OpenAPI, &api))
	for path := range api.Paths {
		apiPaths.Handle(path, http.NotFoundHandler())
	}
}

func refName(ref string) string { return ref[strings.LastIndex(ref, "/")+1:] }

func (s *schema) resolve() *schema {
	if s.Ref != "" {
		return api.Components.Schemas[refName(s.Ref)]
	}
	return s
}

// check is stricter than JSON Schema: a field that is not described is an error.
func (s *schema) check(value any) (err error) {
	s = s.resolve()
	kind := "null"
	switch v := value.(type) {
	case bool:
		kind = "boolean"
	case float64:
		if kind = "number"; v == math.Trunc(v) && s.Type == "integer" {
			kind = "integer"
		}
	case string:
		pattern, ok := patterns.Load(s.Pattern)
		if kind = "string"; !ok {
			pattern, _ = patterns.LoadOrStore(s.Pattern, regexp.MustCompile(s.Pattern))
		}
		if s.Enum != nil && !slices.Contains(s.Enum, v) || !pattern.(*regexp.Regexp).MatchString(v) {
			err = fmt.Errorf("%q is not allowed", v)
		} else if s.Format == "date-time" {
			_, err = time.Parse(time.RFC3339, v)
		}
	case []any:
		kind = "array"
		for i := 0; i < len(v) && s.Items != nil; i++ {
			err = errors.Join(err, s.Items.check(v[i]))
		}
	case map[string]any:
		kind, err = "object", s.checkFields(v)
	}
	if types, _ := s.Type.([]any); s.Type != kind && !slices.Contains(types, any(kind)) {
		return fmt.Errorf("%s is not %v", kind, s.Type)
	}
	return err
}

func (s *schema) checkFields(object map[string]any) error {
	for _, name := range s.Required {
		if _, ok := object[name]; !ok {
			return fmt.Errorf("%s is missing", name)
		}
	}
	for name, v := range object {
		if field := s.Properties[name]; field == nil && s.Properties != nil {
			return fmt.Errorf("%s is not described", name)
		} else if field == nil {
			continue
		} else if err := field.check(v); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func checkResponse(r *http.Request, d document) error {
	_, path := apiPaths.Handler(r)
	op, ok := api.Paths[path][strings.ToLower(r.Method)]
	described, isListed := op.Responses[d.status]
	switch {
	case !ok && d.status < 400: // The page, or a preflight.
		return nil
	case !ok, d.status == http.StatusNotFound && d.at("detail") == "there is no such route: see /v1/openapi.json":
		described = api.Components.Responses["NotFound"]
	case !isListed:
		return fmt.Errorf("status %d is not described", d.status)
	case described.Ref != "":
		described = api.Components.Responses[refName(described.Ref)]
	}
	media, _, _ := mime.ParseMediaType(d.header.Get("Content-Type"))
	body, ok := described.Content[media]
	switch {
	case described.Content == nil && d.text == "":
		return nil
	case !ok:
		return fmt.Errorf("type %q is not described", media)
	case d.value == nil:
		return body.Schema.check(d.text)
	case d.status >= 400 && d.at("status") != fmt.Sprint(d.status):
		return errors.New("the problem has another status")
	}
	return body.Schema.check(d.value)
}

func checkEvent(d document) error {
	s := api.Paths["/v1/events"]["get"].Responses[http.StatusOK].Content["text/event-stream"].Events[d.name]
	if s == nil {
		return fmt.Errorf("event %q is not described", d.name)
	}
	return s.check(d.value)
}

// operations returns each operation by a request line for it.
func operations() map[string]operation {
	all := map[string]operation{}
	for path, methods := range api.Paths {
		for method, op := range methods {
			all[strings.ToUpper(method)+" "+strings.NewReplacer("{", "", "}", "").Replace(path)] = op
		}
	}
	return all
}

func TestRoutesAreThoseDescribed(t *testing.T) {
	t.Parallel()
	s := (&shop{reader: "none", noPayments: true}).open(t)
	described := map[string]string{}
	for path, methods := range api.Paths {
		described[path] = strings.ToUpper(strings.Join(slices.Collect(maps.Keys(methods)), " "))
	}
	assert.Equal(t, described, s.Routes())
	assert.JSONEq(t, string(server.OpenAPI), s.do("GET /v1/openapi.json", "").text)
	s.do("GET /v1/nothing", "").has(t, "code", "not_found")
	assert.Equal(t, "POST", s.do("GET /v1/sales", "").has(t, "code", "method_not_allowed").header.Get("Allow"))
}

func TestProblemCodesAreThoseDescribed(t *testing.T) {
	var codes []string
	for _, match := range regexp.MustCompile(`fault{http\.\w+, "(\w+)"}`).FindAllSubmatch(must(os.ReadFile("problem.go")), -1) {
		codes = append(codes, string(match[1]))
	}
	assert.ElementsMatch(t, api.Components.Schemas["Problem"].Properties["code"].Enum, codes)
}

func TestTheCheckerFindsFaults(t *testing.T) {
	for _, text := range []string{`{}`, `{"name":"read","ms":"1"}`, `{"name":"x","ms":1}`, `{"name":"read","ms":1,"x":1}`, `null`} {
		var v any
		require.NoError(t, json.Unmarshal([]byte(text), &v))
		assert.Error(t, api.Components.Schemas["Stage"].check(v), text)
	}
}

// The statuses that do not depend on a card are provoked here, wherever described.
func TestEachOperationGivesItsCommonStatuses(t *testing.T) {
	t.Parallel()
	bare, broken, closed := (&shop{reader: "none", noPayments: true}).open(t), (&shop{options: sunOptions(closedGuard(t))}).open(t), (&shop{reader: "none"}).open(t)
	empty := (&shop{reader: "none", options: sunOptions(nil)}).open(t)
	require.NoError(t, broken.journal.Close())
	require.NoError(t, closed.Shutdown(t.Context()))
	for line, op := range operations() {
		direct := func(s *shop, change func(*http.Request)) document {
			r, w := s.request(t.Context(), line, "{}"), httptest.NewRecorder()
			change(r)
			s.ServeHTTP(w, r)
			return s.check(r, w.Result())
		}
		body := tagBodies[line]
		switch path.Base(line) {
		case "sales", "refunds", "holds", "increment", "capture", "tip":
			body = `{"amount":"1","currency":"EUR"}`
		case "write":
			body = `{"ndef":""}`
		case "resolve":
			body = `{"resolution":"retry"}`
		}
		for status, provoke := range map[int]func() document{
			400: func() document {
				return broken.do(strings.Replace(line, "order_id", "%00", 1)+"?unknown=1", `{"unknown":1}`)
			},
			401: func() document { return bare.do(line, "", "Authorization", "Bearer "+token+"x") },
			403: func() document { return bare.do(line, "", "Origin", "https://other.example") },
			404: func() document {
				return empty.do(strings.Replace(line, "backup", "backup?tenant=x", 1), body, "Idempotency-Key", "k")
			},
			408: func() document {
				return direct(bare, func(r *http.Request) {
					r.Body = must(http.NewRequest("", "", iotest.ErrReader(os.ErrDeadlineExceeded))).Body
				})
			},
			413: func() document { return direct(bare, func(r *http.Request) { r.ContentLength = 2<<20 + 1 }) },
			415: func() document { return bare.do(line, "{}", "Content-Type", "text/plain") },
			500: func() document { return broken.do(line, body, "Idempotency-Key", "k") },
			501: func() document { return bare.do(line, body, "Idempotency-Key", "k") },
			503: func() document { return direct(closed, func(*http.Request) {}) },
		} {
			if _, described := op.Responses[status]; described {
				assert.Equal(t, status, provoke().status, line)
			}
		}
		_, needsToken := op.Responses[http.StatusUnauthorized]
		assert.Equal(t, line != "GET /healthz", needsToken, line)
		assert.Equal(t, needsToken, op.Security == nil, line)

		if op.RequestBody != nil {
			for name := range op.RequestBody.Content["application/json"].Schema.resolve().Properties {
				assert.NotContains(t, bare.do(line, fmt.Sprintf(`{%q:null}`, name)).text, "unknown field", line)
			}
		}
	}
}
