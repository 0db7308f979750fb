package remote_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/tapkern/tapkern/internal/rig/relaytest"
	"github.com/tapkern/tapkern/readers/remote"
	"github.com/tapkern/tapkern/sim/readersim"
)

func Example() {
	hub, err := remote.NewHub(remote.Options{})
	if err != nil {
		log.Fatal(err)
	}
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Authenticate the request here.
		reader, err := hub.Accept(r.Context(), w, r)
		if err != nil {
			return
		}
		go func() {
			firmware, err := reader.Firmware(r.Context())
			reader.Report(err)
			fmt.Println(reader.Info().Model, firmware != "")
			_ = reader.Close()
		}()
		_ = reader.Serve(r.Context())
	}))
	defer service.Close()

	// This stands in for the phone.
	phone, err := relaytest.Start(context.Background(), relaytest.Options{
		URL: service.URL, Model: "acr1255u", Device: readersim.NewACR1255U().Bluetooth(),
	})
	if err != nil {
		fmt.Println(err)
		return
	}
	phone.Wait()
	// Output: ACR1255U-J1 true
}
