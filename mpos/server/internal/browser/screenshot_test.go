package browser

import (
	"bytes"
	"flag"
	"image/png"
	"os"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"
)

var screenshot = flag.String("screenshot", "", "where TestScreenshot saves the README's picture")

func TestScreenshot(t *testing.T) {
	if *screenshot == "" {
		t.Skip("-screenshot names no file")
	}
	_, p := visit(t)
	p.do(chromedp.EmulateViewport(1280, 740))
	p.fill("[name=uri]", "https://example.com/menu")
	p.click("#write-start")
	p.click("[data-card=ntag213]")
	p.see("#write-status", "Wrote")
	p.charge("4.20")
	p.click("[data-card=mastercard]")
	p.see("#receipt", "Approved")
	p.charge("24.50")
	p.click("[data-card=visa]")
	p.see("#receipt", "€24.50")
	p.see("#readers", "Ready")
	p.fill("#amount", "12.80")
	p.click("h1") // away from the buttons
	p.until(`(scrollTo(0, 0), !scrollY)`)

	picture := must(png.Decode(bytes.NewReader(must(chromedp.Run(p.ctx, chromedp.CaptureScreenshot())))))
	var file bytes.Buffer
	require.NoError(t, (&png.Encoder{CompressionLevel: png.BestCompression}).Encode(&file, picture))
	require.Less(t, file.Len(), 200_000)
	require.NoError(t, os.WriteFile(*screenshot, file.Bytes(), 0o600))
}
