package webhook_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/mpos/webhook"
)

func Example() {
	ctx, stop := context.WithCancel(context.Background())
	dir := testenv.Must(os.MkdirTemp("", "example"))
	defer func() { _ = os.RemoveAll(dir) }()
	shop := openShop(filepath.Join(dir, "journal"))
	defer shop.close()

	// The receiver verifies the body before it believes it.
	verifier := testenv.Must(standardwebhooks.NewWebhook(newSecret))
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer stop()
		var m webhook.Message
		body, err := io.ReadAll(r.Body)
		if err != nil || verifier.Verify(body, r.Header) != nil || json.Unmarshal(body, &m) != nil {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		fmt.Println(m.Type, m.Data.OrderID, m.Data.Amount)
	}))
	defer receiver.Close()

	secret := testenv.Must(webhook.ParseSecret(newSecret))
	sender := testenv.Must(webhook.New(ctx, shop.Merchant, webhook.Options{URL: receiver.URL, Secrets: []webhook.Secret{secret}}))
	shop.sell("order-1001")
	if err := sender.Run(ctx); err != nil {
		fmt.Println(err)
	}
	// Output: payment.approved order-1001 12.34 EUR
}
