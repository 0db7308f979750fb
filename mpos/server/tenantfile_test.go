package server_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/simdeck"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/sim"
)

func tenantFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "merchants.json")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func listOf(merchants string) string { return `{"version": 1, "merchants": [` + merchants + `]}` }

func TestLoadTenants(t *testing.T) {
	secret := "whsec_" + strings.Repeat("c2Vj", 8)
	path := tenantFile(t, "\uFEFF"+listOf(`
		{"name": "cafe", "token": "a", "merchant_id": "M1", "reader": "pcsc:till", "terminal_id": "T1", "master_key": "01`+strings.Repeat(" 00", 15)+`"},`+"\r\n"+`
		{"name": "hotel", "token": "b", "relay_token": "c", "merchant_id": "M2", "currency": "JPY", "shop": {"name": "Grand"},
		 "webhook": {"url": "https://hotel.invalid/", "secret": "`+secret+" "+secret+`"}}`))
	shared := emv.DefaultConfig()
	shared.Terminal.ID = "OPERATOR"
	var opened []server.Tenant
	o := server.Options{Currency: "CHF", MaxClients: 7}
	require.NoError(t, o.LoadTenants(path, mpos.Real, func(tenant server.Tenant) (server.Options, error) {
		if opened = append(opened, tenant); tenant.Reader == "" {
			return server.Options{}, nil
		}
		return server.Options{
			Readers:  []server.Reader{{ID: "till"}},
			Terminal: func(string) (mpos.Config, error) { return mpos.Config{EMV: shared}, nil },
		}, nil
	}))
	require.Equal(t, []server.Tenant{{Name: "cafe", Reader: "pcsc:till", MasterKey: &acr1255u.Key{1}}, {Name: "hotel"}}, opened)

	cafe, hotel := o.Tenants["cafe"], o.Tenants["hotel"]
	require.Equal(t, []string{"a", "", "CHF", "cafe"}, []string{cafe.Token, cafe.RelayToken, cafe.Currency, cafe.Shop.Name})
	require.Equal(t, []string{"b", "c", "JPY", "Grand"}, []string{hotel.Token, hotel.RelayToken, hotel.Currency, hotel.Shop.Name})
	require.Equal(t, 7, cafe.MaxClients)
	require.Empty(t, cafe.Webhooks)
	require.Len(t, hotel.Webhooks[0].Secrets, 2)

	till, relayed := must(cafe.Terminal("till")), must(cafe.Terminal("relayed"))
	require.Equal(t, []string{"M1", "T1"}, []string{till.MerchantID, till.TerminalID})
	require.Equal(t, []string{"M1", "", ""}, []string{relayed.MerchantID, relayed.TerminalID, relayed.EMV.Terminal.ID})
	require.Equal(t, "OPERATOR", shared.Terminal.ID)
	require.Equal(t, "M2", must(hotel.Terminal("relayed")).MerchantID)
}

func TestLoadTenantsOpensNothingForABadFile(t *testing.T) {
	const good = `{"name": "a", "token": "a", "merchant_id": "1"},`
	for text, want := range map[string]string{
		"":                            "no list of merchants",
		`{"merchants": []}`:           `"version": 1`,
		listOf("") + "}":              "goes on after",
		listOf(good + `{"tokn": ""}`): "tokn",
		listOf(good + `{}`):           `merchant 2: it needs a "name"`,

		listOf(good + `{"name": "a", "merchant_id": "2"}`):                                   `"name" of its own`,
		listOf(good + `{"name": "b"}`):                                                       `"merchant_id"`,
		listOf(good + `{"name": "b", "merchant_id": "1"}`):                                   `"merchant_id" of its own`,
		listOf(good + `{"name": "b", "merchant_id": "2", "reader": "pcsc:"}`):                `"terminal_id"`,
		listOf(good + `{"name": "b", "merchant_id": "2", "master_key": "C0FFEE"}`):           "16 bytes",
		listOf(good + `{"name": "b", "merchant_id": "2", "webhook": {"secret": "C0FFEE="}}`): "24 to 64",
	} {
		for _, world := range []mpos.World{mpos.Real, ""} {
			err := new(server.Options).LoadTenants(tenantFile(t, text), world, nil)
			require.ErrorContains(t, err, want, text)
			require.ErrorContains(t, err, "merchants.json")
			require.NotContains(t, err.Error(), "C0FFEE")
		}
	}
}

func TestLoadTenantsKeepsReadersApart(t *testing.T) {
	rig := must(sim.Open(t.Context(), "amr220"))
	defer func() { _ = rig.Close() }()
	path := tenantFile(t, listOf(`{"name": "a", "token": "a", "reader": "x"}, {"name": "b", "token": "b", "reader": "x"}`))
	giving := func(r server.Reader) func(server.Tenant) (server.Options, error) {
		return func(server.Tenant) (server.Options, error) { return server.Options{Readers: []server.Reader{r}}, nil }
	}
	attached := server.Reader{ID: "r", Reader: rig.Reader}
	o := server.Options{Readers: []server.Reader{attached}}
	require.ErrorContains(t, o.LoadTenants(path, mpos.Simulated, giving(attached)), "a: the reader")
	require.ErrorContains(t, new(server.Options).LoadTenants(path, mpos.Simulated, giving(attached)), "b: the reader")
	require.ErrorIs(t, o.LoadTenants(path, mpos.Simulated, func(server.Tenant) (server.Options, error) {
		return server.Options{}, errors.ErrUnsupported
	}), errors.ErrUnsupported)
	require.Nil(t, o.Tenants)

	// Emulators of one model have one name, and their terminals still need IDs of their own.
	require.NoError(t, o.LoadTenants(path, mpos.Simulated, giving(server.Reader{ID: "r", Reader: rig.Reader, Cards: simdeck.New(rig)})))
	require.Equal(t, "CA978112", must(o.Tenants["a"].Terminal("r")).TerminalID) // The SHA-256 of "a" begins so.
	require.Equal(t, "3E23E816", must(o.Tenants["b"].Terminal("r")).TerminalID)
}

func FuzzTenantFile(f *testing.F) {
	f.Add([]byte(listOf(`{"name": "a", "merchant_id": "1", "master_key": "00"}`)))
	f.Add([]byte(listOf(`{"name": "a", "merchant_id": "1"}, {"name": "b", "merchant_id": "2", "reader": "x", "terminal_id": "t"}`)))
	f.Fuzz(func(t *testing.T, data []byte) {
		names, ids, err := server.TenantsOf(data)
		require.False(t, err != nil && len(names) > 0)
		for _, list := range [][]string{names, ids} {
			require.NotContains(t, list, "")
			require.Len(t, slices.Compact(slices.Sorted(slices.Values(list))), len(list))
		}
	})
}
