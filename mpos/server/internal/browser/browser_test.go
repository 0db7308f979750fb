package browser

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
)

// patience bounds each wait. Only a failing test uses it up.
const patience = time.Minute

// chromium is the one browser, in which each test has a tab. Each test's service
// has its own origin, and so its own storage.
var chromium struct {
	once sync.Once
	ctx  context.Context
	stop func()
	err  error
}

func TestMain(m *testing.M) {
	m.Run()
	if chromium.stop != nil {
		chromium.stop()
	}
}

func browser(t *testing.T) context.Context {
	t.Helper()
	path := testenv.Program(t, "chromium", "chromium-browser", "google-chrome")
	chromium.once.Do(func() {
		options := append(chromedp.DefaultExecAllocatorOptions[:],
			chromedp.ExecPath(path), chromedp.WSURLReadTimeout(2*patience),
			chromedp.DisableGPU, chromedp.Flag("no-sandbox", os.Geteuid() == 0),
			chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
			chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-proxy-server", true))
		allocator, free := chromedp.NewExecAllocator(context.Background(), options...)
		ctx, cancel := chromedp.NewContext(allocator)
		chromium.ctx, chromium.stop = ctx, func() { cancel(); free() }
		chromium.err = chromedp.Do(ctx)
	})
	require.NoError(t, chromium.err)
	return chromium.ctx
}

// A tab fails its test on any error in the console, and on any request that
// leaves the service's prefix.
type tab struct {
	t   *testing.T
	ctx context.Context

	mu        sync.Mutex
	faults    []string
	tolerated []string
}

func newTab(t *testing.T, s *service) *tab {
	t.Helper()
	ctx, cancel := chromedp.NewContext(browser(t))
	p := &tab{t: t, ctx: ctx}
	require.NoError(t, chromedp.Listen(ctx, func(event any) {
		var url string
		switch e := event.(type) {
		case *network.EventRequestWillBeSent:
			url = e.Request.URL
		case *network.EventWebSocketCreated:
			url = "http" + strings.TrimPrefix(e.URL, "ws")
		default:
			return
		}
		if !strings.HasPrefix(url, s.url) || strings.Contains(url, token) {
			p.fault("a request for " + url)
		}
	}))
	var console sync.WaitGroup
	messages := chromedp.Console(ctx)
	console.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			if m.IsException() || m.Type == chromedp.ConsoleError {
				p.fault(m.Text + " at " + m.URL)
			}
		}
	})
	t.Cleanup(func() {
		cancel()
		console.Wait()
		p.mu.Lock()
		defer p.mu.Unlock()
		assert.Empty(t, p.faults)
	})
	_, err := chromedp.Call(ctx, emulation.SetLocaleOverride, emulation.SetLocaleOverrideParams{Locale: "en-US"})
	require.NoError(t, err)
	p.do(chromedp.EmulateViewport(1280, 900))
	p.scheme("light")
	return p
}

// signIn opens the address that tapdemo prints.
func (p *tab) signIn(s *service) *tab {
	p.t.Helper()
	p.do(chromedp.Navigate(s.url + "#token=" + token))
	p.see("#connection", "Live")
	return p
}

func (p *tab) fault(what string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, part := range p.tolerated {
		if strings.Contains(what, part) {
			return
		}
	}
	p.faults = append(p.faults, what)
}

// tolerate allows console errors that hold one of parts: Chromium logs each
// request that fails.
func (p *tab) tolerate(parts ...string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.tolerated = append(p.tolerated, parts...)
}

func (p *tab) scheme(name string) {
	p.t.Helper()
	_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{
		{Name: "prefers-color-scheme", Value: name}, {Name: "prefers-reduced-motion", Value: "reduce"},
	}})
	require.NoError(p.t, err)
}

func (p *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	require.NoError(p.t, chromedp.Do(ctx, steps...))
}

// script formats JavaScript, with each argument as a literal.
func script(format string, args ...any) string {
	literals := make([]any, len(args))
	for i, arg := range args {
		literals[i] = must(json.Marshal(arg))
	}
	return fmt.Sprintf(format, literals...)
}

func eval[T any](p *tab, expression string) T {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	v, err := chromedp.Run(ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	require.NoError(p.t, err, expression)
	return v
}

func (p *tab) until(condition string) {
	p.t.Helper()
	met := eval[bool](p, fmt.Sprintf(`(async () => {
		for (const end = Date.now() + %d; Date.now() < end; await new Promise((r) => setTimeout(r, 5))) if (%s) return true;
		return false;
	})()`, (patience-time.Second).Milliseconds(), condition))
	if !met {
		p.t.Fatalf("never true: %s\nThe page says:\n%s", condition, p.text("body"))
	}
}

// see waits for text in a visible element.
func (p *tab) see(selector, text string) {
	p.t.Helper()
	p.until(script(`[...document.querySelectorAll(%s)].some((e) => e.checkVisibility() && e.innerText.includes(%s))`, selector, text))
}

func (p *tab) text(selector string) string {
	p.t.Helper()
	return eval[string](p, script(`document.querySelector(%s).innerText`, selector))
}

// click uses the mouse, once nothing covers the element.
func (p *tab) click(selector string) {
	p.t.Helper()
	// An answer from the service may move the element between finding and clicking it.
	// Such a click is kept from the page, and made again.
	for missed := true; missed; {
		x, y := p.reach(selector)
		eval[bool](p, script(`((selector) => {
			const guard = (window.guard = Object.assign(new AbortController(), {missed: false}));
			addEventListener("click", (event) => {
				guard.abort();
				if (!(guard.missed = !event.target.closest(selector))) return;
				event.preventDefault();
				event.stopImmediatePropagation();
			}, {capture: true, signal: guard.signal});
			return true;
		})(%s)`, selector))
		p.do(chromedp.MouseClickXY(x, y))
		missed = eval[bool](p, `(window.guard?.abort(), window.guard?.missed ?? false)`)
	}
}

// clickTwice clicks one spot twice, whatever is there by then.
func (p *tab) clickTwice(selector string) {
	p.t.Helper()
	x, y := p.reach(selector)
	p.do(chromedp.MouseClickXY(x, y), chromedp.MouseClickXY(x, y, chromedp.ClickCount(2)))
}

func (p *tab) reach(selector string) (x, y float64) {
	p.t.Helper()
	p.until(script(`((e) => {
		if (!e?.checkVisibility()) return false;
		e.scrollIntoView({block: "nearest"});
		const box = e.getBoundingClientRect();
		window.spot = [box.x + box.width / 2, box.y + box.height / 2];
		return e.contains(document.elementFromPoint(...spot));
	})(document.querySelector(%s))`, selector))
	spot := eval[[2]float64](p, "spot")
	return spot[0], spot[1]
}

// fill sets a field as a paste would.
func (p *tab) fill(selector, value string) {
	p.t.Helper()
	p.see(selector, "")
	require.Equal(p.t, value, eval[string](p, script(`((e) => {
		e.value = %s;
		for (const name of ["input", "change"]) e.dispatchEvent(new Event(name, {bubbles: true}));
		return e.value;
	})(document.querySelector(%s))`, value, selector)))
}

func (p *tab) press(keys string) {
	p.t.Helper()
	p.do(chromedp.KeyEvent(keys))
}

func (p *tab) focused(selector string) bool {
	p.t.Helper()
	return eval[bool](p, script(`document.activeElement.matches(%s)`, selector))
}

// tabTo presses Tab until an element has the focus.
func (p *tab) tabTo(selector string) {
	p.t.Helper()
	for range 20 {
		if p.press(kb.Tab); p.focused(selector) {
			return
		}
	}
	p.t.Fatalf("Tab does not reach %s", selector)
}

// tap taps a virtual card from the list of them all.
func (p *tab) tap(card string) {
	p.t.Helper()
	p.fill("#cards-all", card)
	p.click("#cards-tap")
}

func (p *tab) charge(amount string) {
	p.t.Helper()
	p.click("#tab-pay")
	p.fill("#amount", amount)
	p.click("#charge")
}

// audit checks what is on show: it fits a small phone with its words whole, and each
// control has a name.
func (p *tab) audit() {
	p.t.Helper()
	p.do(chromedp.EmulateViewport(320, 640))
	assert.Empty(p.t, eval[[]string](p, `[...document.querySelectorAll("html, body *")]
		.filter((e) => e.checkVisibility() && !e.closest(".unseen") && (e.getBoundingClientRect().right > 320.5 ||
			e.matches("html, .taps, .readers") && e.scrollWidth > e.clientWidth))
		.map((e) => e.outerHTML.slice(0, 100))`), "too wide for a phone")
	assert.Empty(p.t, eval[[]string](p, `[...document.querySelectorAll("a, button, input, select, textarea, summary")]
		.filter((e) => e.checkVisibility() && !e.ariaLabel && !e.labels?.length && !(e.matches("a, button, summary") && e.innerText.trim()))
		.map((e) => e.outerHTML.slice(0, 100))`), "nameless")
	assert.Empty(p.t, eval[[]string](p, `(() => {
		const broken = [], texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
		for (let node; (node = texts.nextNode()); ) {
			if (!node.parentElement.checkVisibility() || node.parentElement.closest(".unseen, a")) continue;
			for (const {0: word, index} of node.data.matchAll(/(?<!\S)\p{L}{2,14}(?=[.,…]?(\s|$))/gu)) {
				const range = new Range();
				range.setStart(node, index), range.setEnd(node, index + word.length);
				if (new Set([...range.getClientRects()].map((r) => r.top)).size > 1) broken.push(word);
			}
		}
		return broken;
	})()`), "broken in the middle")
	p.do(chromedp.EmulateViewport(1280, 900))
}
