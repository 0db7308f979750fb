package emv_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/sim/emvsim"
)

func parse(members string) (*emv.Config, error) {
	return emv.ParseConfig([]byte(`{"version": 1, ` + members + `}`))
}

func TestConfigDefaults(t *testing.T) {
	c, err := emv.ParseConfig([]byte(`{"version": 1}`))
	require.NoError(t, err)
	assert.Equal(t, emv.DefaultConfig(), c)
	assert.Empty(t, c.Keys)
	assert.Equal(t, "{1010000000 FE70BCF80C FE70BCA80C} 36004000", fmt.Sprint(c.Contact[0].ActionCodes, c.Contactless[0].TTQ))

	c, err = parse(`"contact": [], "contactless": [
		{"cvm_limit": null, "floor_limit": 0, "mastercard": {"relay_resistance": {"enabled": true}}, "aid": "a0 00 00 00 04 10 10"}]`)
	require.NoError(t, err)
	want := emv.NewCombination(hex(mastercardAID), emv.KernelMastercard)
	want.CVMLimit, want.FloorLimit, want.Mastercard.RelayResistance.Enabled = emv.Limit{}, emv.LimitOf(0), true
	assert.Equal(t, []emv.Combination{want}, c.Contactless)
	assert.Empty(t, c.Contact)
}

func TestConfigRoundTrip(t *testing.T) {
	c := emv.DefaultConfig()
	c.Keys, c.Terminal.Data = emvsim.CAKeys(), emv.Elements{0x9F1D: {1, 2}}
	c.Contactless[3].ActionCodes, c.Contactless[3].Types = emv.ActionCodes{}, []emv.TransactionType{emv.Refund, 0x30}
	c.Contactless, c.Contact[0].DefaultDDOL = append(c.Contactless, emv.NewCombination(hex(otherAID), 0x810978)), nil
	data, err := json.Marshal(c)
	require.NoError(t, err)
	back, err := emv.ParseConfig(data)
	require.NoError(t, err)
	assert.Equal(t, c, back)

	clone := c.Clone()
	c.Keys[0].Modulus[0], c.Contactless[0].AID[0], c.Contact[0].AID[0], c.Terminal.Data[0x9F1D][0], c.Contactless[3].Types[0] = 0, 0, 0, 0, 0
	assert.Equal(t, back, clone)
}

func TestConfigErrorsNameTheField(t *testing.T) {
	visa := func(members string) string { return `"contactless": [{"aid": "A0000000031010", ` + members + `}]` }
	mastercard := func(members string) string {
		return `"contactless": [{"aid": "A0000000041010", "mastercard": {` + members + `}}]`
	}
	contact := func(members string) string { return `"contact": [{"aid": "A0000000031010", ` + members + `}]` }
	key, err := json.Marshal(emvsim.CAKeys()[0])
	require.NoError(t, err)
	for _, c := range [][3]string{
		{`"terminl": {}`, "terminl", "want one of version, terminal"},
		{`"Terminal": {}`, "Terminal", "unknown"},
		{`"\u001b": 1`, `\x1b`, "unknown"},
		{`"terminal": {}, "terminal": {}`, "terminal", "twice"},
		{`"terminal": null`, "terminal", "an object"},
		{`"terminal": {"country": "276"}`, "terminal.country", "whole number"},
		{`"terminal": {"country": 1000}`, "terminal.country", "999"},
		{`"terminal": {"type": 22}`, "terminal.type", "a string"},
		{`"terminal": {"type": "31"}`, "terminal.type", "34 to 36"},
		{`"terminal": {"capabilities": "E0F8"}`, "terminal.capabilities", "6 hex digits"},
		{`"terminal": {"additional_capabilities": "zz"}`, "terminal.additional_capabilities", ""},
		{`"terminal": {"id": "123456789"}`, "terminal.id", "8 characters"},
		{`"terminal": {"merchant_name": "Caf\u001b"}`, "terminal.merchant_name", "printable"},
		{`"terminal": {"max_taps": 0}`, "terminal.max_taps", "1 and 100"},
		{`"terminal": {"data": {"9F02": "00"}}`, "terminal.data.9F02", "comes from"},
		{`"terminal": {"data": {"9F": "00"}}`, "terminal.data.9F", "not a tag"},
		{`"terminal": {"data": {"9F1D": "00", "9f1d": "00"}}`, "terminal.data.9f1d", "twice"},
		{`"terminal": {"data": {"9F1D": ""}}`, "terminal.data.9F1D", "1 to 255"},
		{`"contactless": {}`, "contactless", "a list"},
		{`"contactless": [{}]`, "contactless[0].aid", "5 to 16"},
		{`"contactless": [{"aid": "D276000025"}]`, "contactless[0].kernel", "1 to 127"},
		{`"contactless": [{"aid": "A0000000031010"}, {"aid": "A0000000031010", "currency": 978}]`, "contactless[1].aid", "contactless[0] comes first"},
		{visa(`"cvm_limt": 1`), "contactless[0].cvm_limt", "cvm_limit"},
		{visa(`"cvm_limit": 50.00`), "contactless[0].cvm_limit", "minor units"},
		{visa(`"floor_limit": -1`), "contactless[0].floor_limit", "outside"},
		{visa(`"status_check": "yes"`), "contactless[0].status_check", "true or false"},
		{visa(`"zero_amount": "no"`), "contactless[0].zero_amount", "refused"},
		{visa(`"types": ["sale"]`), "contactless[0].types[0]", "purchase"},
		{visa(`"ttq": "86000000"`), "contactless[0].ttq", "EMV mode"},
		{visa(`"action_codes": {"denial": "0010000000"}`), "contactless[0].action_codes", "no action codes"},
		{visa(`"flags": ["no_cash_chek"]`), "contactless[0].flags", "no_cash_check"},
		{visa(`"limits": {"device": 1}`), "contactless[0].limits", "device"},
		{visa(`"limits": {"device": "1"}`), "contactless[0].limits.device", "minor units"},
		{visa(`"random_selection": {"threshold": 1}`), "contactless[0].random_selection", "has none"},
		{visa(`"mastercard": {"card_limit": 1}`), "contactless[0].mastercard", "Kernel 2 only"},
		{mastercard(`"emv_mode": false, "mag_stripe_mode": false`), "contactless[0].mastercard.emv_mode", "must be on"},
		{mastercard(`"cvm_above_limit": ""`), "contactless[0].mastercard.cvm_above_limit", "2 hex digits"},
		{mastercard(`"relay_resistance": {"enabled": true, "unreported": true}`), "contactless[0].mastercard.relay_resistance.unreported", "enabled"},
		{contact(`"default_ddol": "9F0206"`), "contact[0].default_ddol", "unpredictable"},
		{contact(`"default_tdol": "9F"`), "contact[0].default_tdol", "data object list"},
		{contact(`"random_selection": {"target_percent": 50}`), "contact[0].random_selection.max_percent", "50 and 99"},
		{`"keys": [` + strings.Replace(string(key), "{", `{"expiry": "2030-01-01", `, 1) + `]`, "keys[0].expiry", "expires"},
		{`"keys": [` + strings.Replace(string(key), `"7A"`, `"7C"`, 1) + `]`, "keys[0]", "checksum"},
		{`"revoked": [3]`, "revoked[0]", "an object"},
	} {
		_, err := parse(c[0])
		var fault *emv.ConfigError
		require.ErrorAs(t, err, &fault, c[0])
		assert.Equal(t, c[1], fault.Field)
		assert.ErrorContains(t, err, c[2])
	}
	for text, want := range map[string]string{
		"": "not JSON", "[]": "JSON object", "{}": "version: missing", `{"version": 2, "new": 1}`: "reads version 1",
		"{\n\"version\": 1,\n}": "line 3", `{"version": 1} {}`: "not JSON",
	} {
		_, err := emv.ParseConfig([]byte(text))
		assert.ErrorContains(t, err, want)
	}
}

func TestConfigLimits(t *testing.T) {
	repeat := func(format string, n int) string {
		items := make([]string, n)
		for i := range items {
			items[i] = fmt.Sprintf(format, i)
		}
		return strings.Join(items, ",")
	}
	for limit, build := range map[int]func(int) string{
		256: func(n int) string { return `"contact": [` + repeat(`{"aid": "A00000%04X"}`, n) + `]` },
		32:  func(n int) string { return `"terminal": {"data": {` + repeat(`"DF%02X": "01"`, n) + `}}` },
		8: func(n int) string {
			return `"terminal": {"data": {` + repeat(`"DF%02X": "`+strings.Repeat("01", 128)+`"`, n) + `}}`
		},
	} {
		_, err := parse(build(limit))
		require.NoError(t, err)
		_, err = parse(build(limit + 1))
		require.ErrorContains(t, err, "limit")
	}
	full := []byte(`{"version": 1}` + strings.Repeat(" ", textfile.MaxSize-14))
	_, err := emv.ParseConfig(full)
	require.NoError(t, err)
	_, err = emv.ParseConfig(append(full, ' '))
	require.ErrorIs(t, err, textfile.ErrTooLarge)
}

func TestLoadConfigAsPeopleSaveIt(t *testing.T) {
	path := filepath.Join(t.TempDir(), "terminal.json")
	utf16 := []byte{0xFF, 0xFE}
	for _, c := range []byte("{\r\n\"version\": 1,\r\n\"terminal\": {\"country\": 276}}\r\n") {
		utf16 = append(utf16, c, 0)
	}
	require.NoError(t, os.WriteFile(path, utf16, 0o600))
	c, err := emv.LoadConfig(path)
	require.NoError(t, err)
	assert.Equal(t, 276, c.Terminal.Country)

	require.NoError(t, os.WriteFile(path, []byte("\xEF\xBB\xBF{}"), 0o600))
	_, err = emv.LoadConfig(path)
	require.ErrorContains(t, err, "terminal.json: configuration: version")
}

func TestTheManualHasEveryFieldAndItsExamplesLoad(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "configuration.md"))
	require.NoError(t, err)
	examples := regexp.MustCompile("(?s)```json\n(.*?)```").FindAllSubmatch(manual, -1)
	require.NotEmpty(t, examples)
	for _, example := range examples {
		_, err := emv.ParseConfig(example[1])
		require.NoError(t, err)
	}
	for _, kind := range []reflect.Type{
		reflect.TypeFor[emv.Config](), reflect.TypeFor[emv.Terminal](), reflect.TypeFor[emv.Combination](),
		reflect.TypeFor[emv.Mastercard](), reflect.TypeFor[emv.RelayResistance](), reflect.TypeFor[emv.Application](),
		reflect.TypeFor[emv.RandomSelection](), reflect.TypeFor[emv.ActionCodes](),
	} {
		for field := range kind.Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			assert.True(t, strings.Contains(string(manual), "`"+name+"`"), name)
		}
	}
}
