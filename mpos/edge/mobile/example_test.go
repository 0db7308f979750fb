package mobile_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/tapkern/tapkern/mpos/edge/mobile"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// An app implements these two in Kotlin or Swift.
type (
	listener func(event, detail string)
	isoDep   struct{ air.Card }
)

func (l listener) OnEvent(event, detail string)            { l(event, detail) }
func (c isoDep) Transceive(command []byte) ([]byte, error) { return c.Exchange(nil, command) }

// A phone's own NFC reads a tag for the service.
func Example() {
	service := must(server.New(server.Options{}))
	web := httptest.NewServer(service)
	defer web.Close()
	defer func() { _ = service.Shutdown(context.Background()) }()

	var phone *mobile.Edge
	ready := make(chan struct{})
	phone = must(mobile.NewEdge(web.URL, service.Token(), mobile.NewSecret(), "Table 4", listener(func(event, _ string) {
		switch event {
		case "ready":
			close(ready)
		case "waiting": // An iPhone would begin its NFC session here.
			tag := must(sim.NewCard("type4"))
			phone.CardFound(isoDep{tag}, tag.Activate().UID)
		}
	})))
	go func() { _ = phone.RunNFC() }()
	defer phone.Stop()
	<-ready

	request := must(http.NewRequestWithContext(context.Background(), http.MethodPost, web.URL+"/v1/ndef/read", strings.NewReader("")))
	request.Header.Set("Authorization", "Bearer "+service.Token())
	response := must(web.Client().Do(request)) //nolint:bodyclose // The next line does.
	defer func() { _ = response.Body.Close() }()
	var tap struct{ Records []struct{ URI string } }
	fmt.Println(json.NewDecoder(response.Body).Decode(&tap), tap.Records)
	// Output: <nil> [{https://example.com/tapkern}]
}
