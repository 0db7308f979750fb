package browser

import (
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
)

func (p *tab) links() []string {
	p.t.Helper()
	return eval[[]string](p, `[...document.links].map((a) => a.href)`)
}

func tagWith(t *testing.T, contents ...ndef.Content) air.Card {
	t.Helper()
	card := must(sim.NewCard("ntag216"))
	for tap, err := range kernel.Taps(t.Context(), cardtest.New(card)) {
		require.NoError(t, err)
		require.NoError(t, must(tap.NDEF()).WriteNDEF(t.Context(), must(ndef.Marshal(contents...))))
		break
	}
	return card
}

func TestSignIn(t *testing.T) {
	s := newService(t)
	p := newTab(t, s)
	p.tolerate("401")
	p.do(chromedp.Navigate(s.url))
	p.see("#sign-in", "Token")
	p.audit()
	p.press("wrong" + kb.Enter)
	p.see("#sign-in-error", "does not accept")
	p.fill("#token", token)
	p.press(kb.Enter)
	p.see("#readers", "AMR220-C1")
	assert.True(t, p.focused("#tab-tags"))

	p.do(chromedp.Reload())
	p.see("#connection", "Live")
	must(chromedp.RunResponse(p.ctx, chromedp.Click("#sign-out")))
	p.see("#sign-in", "Token")
	assert.NotContains(t, eval[string](p, `JSON.stringify([sessionStorage, localStorage])`), token)
}

func TestTapAndWrite(t *testing.T) {
	s, p := visit(t)
	assert.Equal(t, s.url, eval[string](p, "location.href"), "the token stays in the address")

	p.click("[data-card=ntag213]")
	p.see("#tag", "NTAG213")
	assert.Equal(t, []string{sim.SampleURI}, p.links())
	assert.Regexp(t, `read [\d.]+ (µs|ms|s)`, p.text("#taps .stages"))
	assert.Equal(t, "NTAG213: Read 1 record", eval[string](p, "announcer.textContent"))

	p.fill("[name=uri]", "https://example.org/menu")
	p.click("#write-add")
	p.fill("[name=text]", "Grüß Gott")
	p.fill("[name=lang]", "de")
	p.click("#write-start")
	p.click("#write-cancel")
	p.see("#write-status", "Canceled")
	p.see("#readers", "Ready")

	p.click("#write-start")
	p.click("[data-card=ntag213]")
	p.see("#write-status", "Wrote and verified 2 records")
	p.click("[data-card=classic1k]")
	p.see("#tag", "Classic")
	p.click("[data-card=ntag213]")
	p.see("#tag", "Text · de")
	p.see("#tag", "Grüß Gott")
	assert.Equal(t, []string{"https://example.org/menu"}, p.links())
	p.audit()

	p.tolerate("422")
	p.fill("[name=text]", strings.Repeat("too long ", 40))
	p.click("#write-start")
	p.click("[data-card=ntag213]")
	p.see("#write-status[data-tone=bad]", "bytes")
}

func TestHostileTag(t *testing.T) {
	const markup = `<img src=x onerror="window.harmed=1"><script>window.harmed=1</script>`
	s := newService(t)
	s.deck.Add("hostile", "tag", "<b>Hostile</b>\u202e", tagWith(t,
		ndef.Text{Text: markup},
		ndef.Text{Text: "invoice\u202efdp.exe\x1b[2J\x00\u200b\u2066"},
		ndef.Text{Text: strings.Repeat("W", 150)},
		ndef.Record{TNF: ndef.TNFMIME, Type: []byte("text/html"), Payload: []byte(markup)},
		ndef.URI("javascript:window.harmed=1"),
		ndef.URI("data:text/html,<h1>"),
		ndef.URI("https://example.com/\u202egpj.exe"),
		ndef.URI("tel:+15550100"),
	))
	p := newTab(t, s).signIn(s)
	p.tap("hostile")
	p.see("#tag", markup)
	p.see("#tag", "invoiceU+202Efdp.exeU+001B[2JU+0000U+200BU+2066")
	p.see("#tag", "javascript:window.harmed=1")
	assert.Equal(t, []string{"tel:+15550100"}, p.links())
	assert.NotRegexp(t, "[\x00\x1b\u202e\u2066]", eval[string](p, "document.documentElement.outerHTML"))
	assert.Zero(t, eval[int](p, `document.querySelectorAll("main :is(img, script, b, h1)").length`))
	assert.False(t, eval[bool](p, `"harmed" in window`))
	p.audit()

	for uri, want := range map[string]string{
		"HTTP://Example.com":                 "http://example.com/",
		"mailto:a@example.com":               "mailto:a@example.com",
		"https://\u0430pple.example/":        "https://xn--pple-43d.example/",
		"https://\u0131bm.example/a\u2003b":  "https://xn--bm-gpa.example/a%E2%80%83b",
		"https://bank.example@thief.example": "",
		"JaVaScRiPt:1//https://example.com":  "",
		"\x01javascript:1":                   "",
		"java\tscript:1":                     "",
		"https://exam\nple.com":              "",
		"https:v1/readers":                   "",
		"https://":                           "",
		"//example.com":                      "",
		"blob:https://example.com/1":         "",
		"file:///":                           "",
		"sms:+15550100":                      "",
	} {
		assert.Equal(t, want, eval[string](p, script(`import("./page/text.js").then((m) => m.link(%s)?.textContent ?? "")`, uri)), "%q", uri)
	}
	for text, want := range map[string]string{
		"می\u200cخواهم 👩\u200d💻":                 "می\u200cخواهم 👩\u200d💻",
		"pay\u200dpal\r\n":                       `pay[U+200D]pal[\r][\n]`,
		"1\uFE0F \U0001F3F4\U000E0068\U000E007F": "1[U+FE0F] \U0001F3F4[U+E0068][U+E007F]",
		"é\u061c\U000E0041":                      "é[U+061C][U+E0041]",
	} {
		assert.Equal(t, want, eval[string](p, script(`import("./page/text.js").then((m) => m.plain(%s))`, text)))
	}
}

func TestDecode(t *testing.T) {
	_, p := visit(t)
	p.click("#tab-decode")
	for format, want := range map[string]string{"tlv": "A0 00 00 00 03 10 10", "ndef": "Hello", "trace": "6A82"} {
		p.click("[name=format][value=" + format + "]")
		p.click("#decode-example")
		p.see("#decoded", want)
		p.audit()
	}

	p.click("[name=format][value=tlv]")
	p.fill("#decode-input", "5A 08 4111111111111111")
	p.click("#decode-start")
	p.see("#decoded", "** 11 11")

	p.tolerate("422")
	p.fill("#decode-input", "5A 08 41")
	p.click("#decode-start")
	p.see("#decode-error", "5A")
	assert.True(t, eval[bool](p, "decoded.hidden"), "the last result still shows")
}

func TestWhatIsWrittenIsShownAsWritten(t *testing.T) {
	const (
		scotland = "\U0001F3F4\U000E0067\U000E0062\U000E0073\U000E0063\U000E0074\U000E007F"
		text     = "1\uFE0F\u20E3 " + scotland + " two  and   three spaces"
		uri      = "https://café.example/menü?für=2%20é"
		data     = "{\n  \"table\": \"№ 7\"\n}"
	)
	_, p := visit(t)
	p.fill("[name=uri]", uri)
	p.click("#write-add")
	p.fill("[name=text]", data)
	for _, kind := range []string{"Link", "Data"} {
		p.fill(".draft:last-child select", kind)
	}
	p.fill("[name=type]", "application/json")
	for _, kind := range []string{"Text", "Data"} { // Changing the kind keeps what was typed.
		p.fill(".draft:last-child select", kind)
	}
	p.click("#write-add")
	p.fill("[name=text]", text)
	p.click("#write-start")
	p.tap("ntag216")
	p.see("#write-status", "Wrote and verified 3 records")
	for _, written := range []string{text, uri, data, "Data · application/json"} {
		p.see("#tag", written)
	}
	assert.Equal(t, []string{"https://xn--caf-dma.example/men%C3%BC?f%C3%BCr=2%20%C3%A9"}, p.links())
	p.audit()
}
